//! A recursive-descent parser that recurses only where the text nests.

use std::mem;
use std::ops::Range;

use super::lexer::{self, Token};
use super::{
    Comparison, Expr, ExprKind, Factor, Loop, Name, Reduction, ReductionKind, Relation, Sign,
    Statistic, all_different, composed,
};
use crate::error::{Error, Result};
use crate::limits::{MAX_AXES, MAX_NESTING};
use crate::text::{DECIMAL_COMMA, Offsets, Span, is_comma_between_digits, shortened};

/// Parses one string of a model file.
pub(crate) struct Parser<'a> {
    source: &'a str,
    offsets: Offsets,
    /// The next token, and its bytes in `source`.
    token: Token,
    bytes: Range<usize>,
    /// The token before it, and where that ended.
    previous: Token,
    passed: usize,
    depth: usize,
    /// The greatest depth reached within the innermost call.
    deepest: usize,
}

impl<'a> Parser<'a> {
    /// `offsets` maps the bytes of `source` to those of the file.
    pub(crate) fn new(source: &'a str, offsets: Offsets) -> Result<Self> {
        let (token, bytes) = lexer::next(source, 0, &offsets)?;
        Ok(Self {
            source,
            offsets,
            token,
            bytes,
            previous: Token::End,
            passed: 0,
            depth: 0,
            deepest: 0,
        })
    }

    /// The whole string as a formula or a condition.
    pub(crate) fn formula(mut self) -> Result<Expr> {
        let formula = self.disjunction()?;
        self.expect(Token::End, "an operator")?;
        Ok(formula)
    }

    /// The whole string as a constraint.
    pub(crate) fn relation(self) -> Result<Relation> {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        const FORMS: &str = "a constraint is `F == G`, `F >= G`, `F <= G` or `LO <= F <= HI`";

        let Expr { kind, span } = self.formula()?;
        let ExprKind::Compare(first, rest) = kind else {
            return Err(Error::new(span, FORMS));
        };
        let mut rest = rest.into_iter();
        match (rest.next(), rest.next(), rest.next()) {
            (Some((Equal, right)), None, _) => Ok(Relation::Equal(*first, right)),
            (Some((GreaterOrEqual, right)), None, _) => Ok(Relation::AtLeast(*first, right)),
            (Some((LessOrEqual, right)), None, _) => Ok(Relation::AtMost(*first, right)),
            (Some((LessOrEqual, middle)), Some((LessOrEqual, high)), None) => {
                Ok(Relation::Between(*first, middle, high))
            }
            (Some((GreaterOrEqual, middle)), Some((GreaterOrEqual, low)), None) => {
                Ok(Relation::Between(low, middle, *first))
            }
            (Some((Less | Greater, _)), ..) | (_, Some((Less | Greater, _)), _) => {
                Err(Error::new(span, FORMS)
                    .adding("; `<` and `>` are strict, which a constraint cannot be"))
            }
            _ => Err(Error::new(span, FORMS)),
        }
    }

    /// The whole string as a block's `for`.
    pub(crate) fn ranges(mut self) -> Result<Vec<Loop>> {
        self.accept(Token::For)?;
        let mut loops = vec![self.range()?];
        while self.accept(Token::Comma)? || self.accept(Token::For)? {
            if loops.len() == MAX_AXES {
                let message = format!("this block has more than the limit of {MAX_AXES} ranges");
                return Err(Error::new(self.here(), message));
            }
            loops.push(self.range()?);
        }
        if self.token == Token::If {
            let message = "a block's condition has its own key: if = \"CONDITION\"";
            return Err(Error::new(self.here(), message));
        }
        self.expect(Token::End, "`,` and another range")?;
        all_different(loops.iter().map(|range| &range.index), "loop indices")?;
        Ok(loops)
    }

    /// The whole string as a function's name and arguments.
    pub(crate) fn signature(mut self) -> Result<(Name, Vec<Name>)> {
        let name = self.name("a function's name")?;
        self.expect(Token::Open, "`(`, as in \"f(x, y)\"")?;
        let mut arguments = Vec::new();
        while self.token != Token::Close {
            arguments.push(self.name("an argument's name")?);
            if !self.accept(Token::Comma)? {
                break;
            }
        }
        self.expect(Token::Close, "`,` or `)`")?;
        self.expect(Token::End, "nothing more")?;
        all_different(&arguments, "arguments")?;
        Ok((name, arguments))
    }

    fn disjunction(&mut self) -> Result<Expr> {
        self.joined(Token::Or, Self::conjunction, ExprKind::Or)
    }

    fn conjunction(&mut self) -> Result<Expr> {
        self.joined(Token::And, Self::negation, ExprKind::And)
    }

    fn joined(
        &mut self,
        word: Token,
        operand: fn(&mut Self) -> Result<Expr>,
        kind: fn(Vec<Expr>) -> ExprKind,
    ) -> Result<Expr> {
        let start = self.bytes.start;
        let first = operand(self)?;
        if self.token != word {
            return Ok(first);
        }
        let mut operands = vec![first];
        while self.accept(word)? {
            operands.push(operand(self)?);
        }
        Ok(self.node(start, kind(operands)))
    }

    fn negation(&mut self) -> Result<Expr> {
        let start = self.bytes.start;
        if self.accept(Token::Not)? {
            let operand = self.nested(Self::negation)?;
            return Ok(self.node(start, ExprKind::Not(Box::new(operand))));
        }
        let first = self.sum()?;
        let mut rest = Vec::new();
        while let Token::Comparison(comparison) = self.token {
            self.advance()?;
            rest.push((comparison, self.sum()?));
        }
        if rest.is_empty() {
            return Ok(first);
        }
        Ok(self.node(start, ExprKind::Compare(Box::new(first), rest)))
    }

    fn sum(&mut self) -> Result<Expr> {
        let start = self.bytes.start;
        let first = self.product()?;
        if !matches!(self.token, Token::Sign(_)) {
            return Ok(first);
        }
        let mut terms = vec![(Sign::Plus, first)];
        while let Token::Sign(sign) = self.token {
            self.advance()?;
            terms.push((sign, self.product()?));
        }
        Ok(self.node(start, ExprKind::Sum(terms)))
    }

    fn product(&mut self) -> Result<Expr> {
        let start = self.bytes.start;
        let first = self.signed()?;
        if !matches!(self.token, Token::Factor(_)) {
            return Ok(first);
        }
        let mut factors = vec![(Factor::Times, first)];
        while let Token::Factor(factor) = self.token {
            self.advance()?;
            factors.push((factor, self.signed()?));
        }
        Ok(self.node(start, ExprKind::Product(factors)))
    }

    fn signed(&mut self) -> Result<Expr> {
        let start = self.bytes.start;
        let kind = if self.accept(Token::Sign(Sign::Minus))? {
            ExprKind::Negate(Box::new(self.nested(Self::signed)?))
        } else if self.accept(Token::Sign(Sign::Plus))? {
            self.nested(Self::signed)?.kind
        } else {
            let base = self.atom()?;
            if !self.accept(Token::Power)? {
                return Ok(base);
            }
            ExprKind::Power(Box::new(base), Box::new(self.nested(Self::signed)?))
        };
        Ok(self.node(start, kind))
    }

    fn atom(&mut self) -> Result<Expr> {
        let start = self.bytes.start;
        let kind = match self.token {
            Token::Number(value) => {
                self.advance()?;
                ExprKind::Number(value)
            }
            Token::Open => self.nested(Self::parenthesised)?,
            _ => {
                let name = self.name("a number, a name or `(`")?;
                match self.token {
                    Token::Open => self.nested(|parser| parser.call(name))?,
                    Token::OpenBracket => self.nested(|parser| parser.element(name))?,
                    _ => ExprKind::Name(name.text),
                }
            }
        };
        Ok(self.node(start, kind))
    }

    fn parenthesised(&mut self) -> Result<ExprKind> {
        let opening = self.advance()?;
        let inner = self.disjunction()?;
        self.close(opening, Token::Close, "an operator or `)`")?;
        Ok(inner.kind)
    }

    fn element(&mut self, name: Name) -> Result<ExprKind> {
        let mut indices = Vec::new();
        while self.token == Token::OpenBracket {
            let opening = self.advance()?;
            indices.push(self.disjunction()?);
            while self.accept(Token::Comma)? {
                indices.push(self.disjunction()?);
            }
            self.close(opening, Token::CloseBracket, "an operator, `,` or `]`")?;
        }
        Ok(ExprKind::Index(name, indices))
    }

    fn call(&mut self, name: Name) -> Result<ExprKind> {
        let opening = self.advance()?;
        let outside = mem::replace(&mut self.deepest, self.depth);
        let kind = if self.token == Token::Close {
            ExprKind::Call(name, Vec::new())
        } else {
            let first = self.disjunction()?;
            if self.token == Token::For {
                self.reduction(&name, first)?
            } else {
                self.arguments(name, first)?
            }
        };
        self.deepest = self.deepest.max(outside);
        self.close(opening, Token::Close, "an operator, `,` or `)`")?;
        Ok(kind)
    }

    fn arguments(&mut self, name: Name, first: Expr) -> Result<ExprKind> {
        let mut arguments = vec![first];
        let (mut tight, mut spaced) = (None, false);
        while self.token == Token::Comma {
            if is_comma_between_digits(self.source, self.bytes.start) {
                tight = Some(self.here())
                    .filter(|_| self.follows_number())
                    .or(tight);
            }
            self.advance()?;
            spaced |= self.bytes.start > self.passed;
            arguments.push(self.disjunction()?);
        }
        // These two take any number of arguments, so no later check would notice `max(x, 0,5)`.
        if let (Some(comma), true, "min" | "max") = (tight, spaced, name.text.as_str()) {
            let message = "this comma is ambiguous: between arguments, put a space after it";
            return Err(Error::new(comma, message).adding(DECIMAL_COMMA));
        }
        Ok(ExprKind::Call(name, arguments))
    }

    /// The rest of `sum(body for ...)`, where each further range is one more level of nesting.
    fn reduction(&mut self, name: &Name, mut body: Expr) -> Result<ExprKind> {
        let (kind, statistic) = match name.text.as_str() {
            "sum" => (ReductionKind::Sum, None),
            "prod" => (ReductionKind::Product, None),
            "mean" => (ReductionKind::Sum, Some(Statistic::Mean)),
            "std" => (ReductionKind::Sum, Some(Statistic::Deviation)),
            _ => {
                return Err(Error::new(
                    name.span,
                    "only `sum`, `prod`, `mean` and `std` take a `for`",
                ));
            }
        };
        let mut clauses = Vec::new();
        while self.accept(Token::For)? || self.accept(Token::Comma)? {
            let over = self.range()?;
            let filter = self.accept(Token::If)?.then(|| self.disjunction());
            clauses.push((over, filter.transpose()?));
            if clauses.len() > 1 {
                self.reach(self.deepest + 1)?;
            }
        }
        let span = name.span.to(self.here());
        let ranges = clauses.len();
        for (depth, (over, filter)) in clauses.into_iter().enumerate().rev() {
            let reduction = Reduction {
                kind,
                body,
                over,
                filter,
                statistic: statistic.filter(|_| depth == 0).map(|it| (it, ranges)),
            };
            let kind = ExprKind::Reduce(Box::new(reduction));
            body = Expr { kind, span };
        }
        Ok(body.kind)
    }

    fn range(&mut self) -> Result<Loop> {
        let index = self.name("a loop index, as in `i in 0..N`")?;
        self.expect(Token::In, "`in`, as in `i in 0..N`")?;
        let start = self.sum()?;
        if matches!(start.kind, ExprKind::Name(_)) && self.token != Token::Range {
            let (kind, span) = (ExprKind::Number(0.0), start.span);
            return Ok(Loop {
                index,
                start: Expr { kind, span },
                end: start,
            });
        }
        self.expect(Token::Range, "`..`, as in `i in 0..N`")?;
        let end = self.sum()?;
        Ok(Loop { index, start, end })
    }

    fn name(&mut self, wanted: &str) -> Result<Name> {
        let text = &self.source[self.bytes.clone()];
        let span = self.expect(Token::Name, wanted)?;
        composed(text, span)
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += 1;
        self.reach(self.depth)?;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn reach(&mut self, depth: usize) -> Result<()> {
        if depth > MAX_NESTING {
            let message =
                format!("this formula is nested deeper than the limit of {MAX_NESTING} levels");
            return Err(Error::new(self.here(), message));
        }
        self.deepest = self.deepest.max(depth);
        Ok(())
    }

    /// A node for the text from the byte `start` through the last token passed.
    fn node(&self, start: usize, kind: ExprKind) -> Expr {
        let span = self.offsets.span(start..self.passed);
        Expr { kind, span }
    }

    fn here(&self) -> Span {
        self.offsets.span(self.bytes.clone())
    }

    /// Passes the next token and returns its span.
    fn advance(&mut self) -> Result<Span> {
        let span = self.here();
        (self.previous, self.passed) = (self.token, self.bytes.end);
        (self.token, self.bytes) = lexer::next(self.source, self.passed, &self.offsets)?;
        Ok(span)
    }

    fn accept(&mut self, token: Token) -> Result<bool> {
        let found = self.token == token;
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    fn expect(&mut self, token: Token, wanted: &str) -> Result<Span> {
        if self.token == token {
            return self.advance();
        }
        let found = match self.token {
            Token::End if self.previous == Token::End => "an empty string".to_owned(),
            Token::End => "the end of the formula".to_owned(),
            _ => format!("`{}`", shortened(&self.source[self.bytes.clone()])),
        };
        let message = format!("expected {wanted}, found {found}{}", self.advice());
        Err(Error::new(self.here(), message))
    }

    fn close(&mut self, opening: Span, closing: Token, wanted: &str) -> Result<Span> {
        if self.token == Token::End {
            return Err(Error::new(opening, "this bracket is never closed"));
        }
        self.expect(closing, wanted)
    }

    fn follows_number(&self) -> bool {
        matches!(self.previous, Token::Number(_))
    }

    /// The likely cause of an unexpected token.
    fn advice(&self) -> &'static str {
        match (self.previous, self.token) {
            (Token::Number(_), Token::Comma)
                if is_comma_between_digits(self.source, self.bytes.start) =>
            {
                DECIMAL_COMMA
            }
            (Token::Number(_), Token::Number(_)) => {
                "; a number has one decimal point at most, and no space between its thousands"
            }
            (Token::Number(_) | Token::Close | Token::CloseBracket, Token::Name | Token::Open) => {
                "; a product needs its `*`"
            }
            (_, Token::If) => "; a choice is written `where(CONDITION, F, G)`",
            (_, Token::For) => "; a sum is written `sum(F for i in A..B)`",
            _ => "",
        }
    }
}
