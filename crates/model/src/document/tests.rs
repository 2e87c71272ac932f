//! Model files, from bytes to entries and to messages.

use proptest::prelude::{Just, Strategy, any, prop, prop_assert_eq, prop_oneof, proptest};
use proptest::test_runner::{Config, RngSeed};

use super::{DataValue, Document, LossKind, ResidualForm, Values};
use crate::error::Error;
use crate::limits::{MAX_FILE_BYTES, MAX_FILE_MARKS, MAX_NESTING};
use crate::syntax::{Expr, ExprKind, Relation};

const MODEL: &str = r#"title = "Québec – l’été"
[data]
température = { path = "/t", transpose = true }
knots = [[1, 2.5, nan], [-4, 0x10, 1e-3]]
cold = -30
[sizes]
N = 3.0
[parameters]
z = { shape = ["N", 2], index = ["i", "j"], start = "i - j", lower = -inf }
a = { start = [1, 2], shape = [2] }
[functions]
"f(u, v)" = "u * v"
[[residuals]]
for = "i in 0..N, j in i..2 * N"
if = "i != j"
observed = "température[i]"
predicted = """
  f(a[0], 1e-2)
  - cold"""
loss = "huber"
[[constraints]]
name = "cap 1"
expr = "2 >= a[0] >= 1"
"#;

fn parse(text: &str) -> Result<Document, Error> {
    Document::parse("m.toml", text.as_bytes())
}

fn with_residual(lines: &str) -> String {
    format!("[parameters]\nx = {{}}\n[[residuals]]\n{lines}\n")
}

fn formula(text: &str) -> Result<Expr, Error> {
    let mut document = parse(&with_residual(&format!("expr = '{text}'")))?;
    match document.residuals.remove(0).form {
        ResidualForm::Direct(expr) => Ok(expr),
        other => panic!("{other:?}"),
    }
}

/// The debug form without its spans, which differ between spellings.
fn meaning(tree: &impl std::fmt::Debug) -> String {
    let debug = format!("{tree:?}");
    let pieces = debug.split("Span {");
    pieces
        .enumerate()
        .map(|(at, piece)| {
            piece
                .split_once('}')
                .filter(|_| at > 0)
                .map_or(piece, |cut| cut.1)
        })
        .collect()
}

fn entries(bytes: &[u8]) -> String {
    let d = Document::parse("m.toml", bytes).unwrap();
    meaning(&(
        d.title,
        d.data,
        d.sizes,
        d.parameters,
        d.functions,
        d.residuals,
        d.constraints,
    ))
}

#[test]
fn every_key_reaches_its_entry() {
    let model = parse(MODEL).unwrap();
    let (path, transpose) = ("/t".to_owned(), true);
    assert_eq!(model.data[0].value, DataValue::Dataset { path, transpose });
    let DataValue::Array(knots) = &model.data[1].value else {
        panic!()
    };
    assert_eq!(knots.shape, [2, 3]);
    assert_eq!(
        format!("{:?}", knots.values),
        "[1.0, 2.5, NaN, -4.0, 16.0, 0.001]"
    );
    assert_eq!(model.data[2].value, DataValue::Constant(-30.0));
    assert_eq!(model.sizes[0].value.kind, ExprKind::Number(3.0));
    let z = &model.parameters[0];
    assert_eq!(
        (z.name.text.as_str(), z.shape.len(), z.index.len()),
        ("z", 2, 2)
    );
    assert!(
        matches!(&z.lower, Some(Values::Formula(bound)) if bound.kind == ExprKind::Number(f64::NEG_INFINITY))
    );
    assert_eq!(model.functions[0].arguments[1].text, "v");
    let fit = &model.residuals[0];
    assert_eq!(fit.rows.name.text, "residuals_0");
    assert_eq!(model.text.slice(fit.rows.loops[1].end.span), "2 * N");
    assert_eq!(fit.loss.as_ref().unwrap().kind, LossKind::Huber);
    let Relation::Between(low, _, high) = &model.constraints[0].relation else {
        panic!()
    };
    assert_eq!(
        [low.span, high.span].map(|span| model.text.slice(span)),
        ["1", "2"]
    );
}

#[test]
fn every_way_to_save_or_paste_means_the_same() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{}", MODEL.replace('\n', "\r\n"));
    let windows = |character| match character {
        '–' => 0x96,
        '’' => 0x92,
        _ => character as u8,
    };
    let (title, body) = MODEL.split_once('\n').unwrap();
    let pasted = |from: char, to: &str| format!("{title}\n{}", body.replace(from, to)).into_bytes();
    let variants: [Vec<u8>; 12] = [
        marked.clone().into(),
        MODEL.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(MODEL, u16::to_le_bytes),
        utf16(MODEL, u16::to_be_bytes),
        MODEL.chars().map(windows).collect(),
        pasted('-', "−"),
        pasted('-', "–"),
        pasted('é', "e\u{301}"),
        pasted('*', "×"),
        MODEL
            .replace(" = ", "\u{a0}=\u{202f}")
            .replace(" - ", "\u{a0}-\u{a0}")
            .into(),
    ];
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(entries(variant), entries(MODEL.as_bytes()), "{number}");
    }
}

#[test]
fn every_toml_spelling_means_the_same() {
    let plain = "[parameters]\nb = { start = 1 }\na = { upper = 2, start = 0 }\nc = {}\n\
                 [[residuals]]\nexpr = 'a'\n[[residuals]]\nexpr = 'b'";
    for spelling in [
        r#"parameters = {"b" = {"start" = 1.0}, "a" = {start = 0, upper = 2}, c = {}}
           residuals = [{"expr" = "a"}, {expr = "\u0062"}]"#,
        "parameters.b.start = 1\nparameters.a.upper = 2\nparameters.c = {}\nparameters.a.start = 0\n\
         residuals = [{ expr = '''a''' }, { expr = \"\"\"\\\n b\"\"\" }]",
        "[[residuals]]\nexpr = 'a'\n[parameters.b]\nstart = 1\n[[residuals]]\nexpr = 'b'\n\
         [parameters.a]\nstart = 0\nupper = 2\n[parameters]\nc = {}",
    ] {
        assert_eq!(
            entries(spelling.as_bytes()),
            entries(plain.as_bytes()),
            "{spelling}"
        );
    }
}

#[test]
fn operators_bind_as_documented() {
    for (bare, bracketed) in [
        ("-a^b", "-(a^b)"),
        ("a^b**c", "a^(b^c)"),
        ("a^-b * c", "(a^(-b)) * c"),
        ("-a // b + c % d", "((-a) // b) + (c % d)"),
        (
            "not a < b + 1 and c or d",
            "((not (a < (b + 1))) and c) or d",
        ),
        ("x[i][j]", "x[i, j]"),
        (".5 + 5. + 1_000 + 1.e2 + +2", "0.5 + 5 + 1000 + 100 + 2"),
        (
            "sum(x for i in 1.0..n - 1 if a)",
            "sum(x for i in (1)..(n - 1) if (a))",
        ),
        (
            "prod(x for i in 0..2 if a, j in 0..i)",
            "prod(prod(x for j in 0..i) for i in 0..2 if a)",
        ),
    ] {
        assert_eq!(
            meaning(&formula(bare).unwrap()),
            meaning(&formula(bracketed).unwrap())
        );
    }
}

#[test]
fn a_message_shows_the_place() {
    let error = parse(&with_residual("expr = \"é + * 2\"")).unwrap_err();
    let expected = "m.toml:4:13: expected a number, a name or `(`, found `*`\n \
                    4 | expr = \"é + * 2\"\n   |             ^";
    assert_eq!(error.to_string(), expected);
    let long = formula(&format!("{0} \u{9b} {0}", "x + ".repeat(5000)))
        .unwrap_err()
        .to_string();
    assert!(long.len() < 300 && !long.contains('\u{9b}'), "{long}");
}

#[test]
fn places_survive_escapes_and_respelling() {
    for line in [
        "expr = \"\"\"\n  x +\n  2 * $\"\"\"",
        "expr = \"\"\"x \\\n\n   + \\u00e9\\t+ \\U000000e9 \\n+ $\"\"\"",
        "expr = '''\nx +\n $'''",
        "expr = 'x'\n[data]\né\u{a0}= −1\n[functions]\n\"g(\\u00e9, $)\" = 'x'",
        "expr = 'x'\n[sizes]\nété\u{a0}=\u{a0}'1 − $'",
    ] {
        let text = with_residual(line);
        let before = text.split('$').next().unwrap();
        let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
        let position = parse(&text).unwrap_err().position();
        assert_eq!(
            position,
            Some((before.split('\n').count(), column)),
            "{line}"
        );
    }
}

#[test]
fn faults_in_formulas_are_named() {
    for (text, cause) in [
        ("", "empty"),
        ("x +", "the end of the formula"),
        ("exp(x", "never closed"),
        ("x[1)", "`]`"),
        ("2x", "needs its `*`"),
        ("0,5 * x", "decimal comma"),
        ("(x - 0,5)", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("43\u{a0}000", "thousands"),
        ("“x”", "curly quote"),
        ("1e999", "too large"),
        ("x = 1", "`==`"),
        ("sum(x for i in 0..=3)", "leaves out"),
        (
            "max(x for i in 0..3)",
            "only `sum`, `prod`, `mean` and `std`",
        ),
        ("x if x else 1", "where("),
    ] {
        let error = formula(text).unwrap_err();
        assert!(error.message().contains(cause), "{text}: {error}");
    }
    assert!(formula("max(x,0,5) + max(x1,2, 3) + f(x, 0,5)").is_ok());
}

#[test]
fn faults_in_the_file_are_named_and_placed() {
    for (lines, cause) in [
        ("wieght = 1", "did you mean `weight`"),
        ("[constraint]", "did you mean `constraints`"),
        ("observed = 'x'", "cannot go with"),
        ("expr = 'x'", "defined twice"),
        ("name = 'a/b'", "result file"),
        ("name = '.'", "result file"),
        (
            "name = 'residuals_1'\n[[residuals]]\nexpr = 'x'",
            "two residual blocks",
        ),
        ("for = 'i in 0..2, i in 0..3'", "two loop indices"),
        ("for = 'i in 0..2 if i'", "own key"),
        ("loss = 'hubert'", "did you mean `huber`"),
        ("loss_scale = 2", "needs a `loss`"),
        ("loss = 'cauchy'\nloss_scale = 0", "positive"),
        ("weight = 1,5", "decimal comma"),
        ("weight = 43\u{a0}000", "thousands"),
        ("weight = “1”", "curly quote"),
        ("weight = \"1”", "curly quote"),
        ("weight = 1e999", "cannot hold"),
        ("[parameters.y]\nstart = nan", "nan"),
        (
            "[parameters.y]\nshape = [2]\nindex = ['i', 'j']",
            "each axis",
        ),
        (
            "[data]\nx = 1",
            "already defined under `[parameters]`, on line 2",
        ),
        ("[data]\né = 1\ne\u{301} = 2", "already defined"),
        ("[data]\na-b = 1", "cannot be a name"),
        ("[data]\nin = 1", "cannot be a name"),
        (
            "[data]\na = { path = 1,5, transpose = true }",
            "decimal comma",
        ),
        ("[data]\na = [1,5, 2, -3,25]", "decimal comma"),
        ("[data]\na = [1,5; 2,5]", "decimal comma"),
        ("[data]\na = [[1, 2], [3]]", "not rectangular"),
        ("[data]\na = [1, [2]]", "needs a number"),
        ("[sizes]\nN = 2.5", "whole number"),
        ("[functions]\nf(u) = 'u'", "go in quotes"),
        ("[functions]\n'f(u, u)' = 'u'", "two arguments"),
        ("[[constraints]]\nexpr = 'x < 1'", "strict"),
        ("[[constraints]]\nexpr = '0 <= x >= 1'", "a constraint is"),
        ("[[constraints]]\nname = 'c'", "needs `expr`"),
    ] {
        let error = parse(&with_residual(&format!("expr = 'x'\n{lines}"))).unwrap_err();
        assert!(error.message().contains(cause), "{lines}: {error}");
        assert!(
            error.position().is_some_and(|(line, _)| line >= 4),
            "{error}"
        );
    }
}

#[test]
fn tight_commas_alone_are_not_decimal() {
    for array in [
        "[1,5,2,5]",
        "[1,5]",
        "[[1,2], [3,4]]",
        "[1,2,3, 4,5,6]",
        "[1,2,\n  3,4]",
        "[0.5,1, 2]",
    ] {
        parse(&with_residual(&format!("expr = 'x'\n[data]\na = {array}"))).unwrap();
    }
}

#[test]
fn files_that_are_no_model_say_so() {
    for (bytes, cause) in [
        (&b""[..], "no parameters"),
        (b"parameters.x = {}", "no residuals"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"PK\x03\x04\0\0", "binary"),
        (b"\xff\xfea\0b", "UTF-16"),
    ] {
        let error = Document::parse("m.toml", bytes).unwrap_err().to_string();
        assert!(
            error.starts_with("m.toml: ") && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn chains_are_flat_and_nesting_is_limited() {
    let sum = formula(&vec!["2 * x"; 20_000].join(" - ")).unwrap();
    assert!(matches!(&sum.kind, ExprKind::Sum(terms) if terms.len() == 20_000));
    for (open, close) in [
        ("(", ")"),
        ("f(", ")"),
        ("x[", "]"),
        ("-", ""),
        ("x^", ""),
        ("not ", ""),
    ] {
        let nested =
            |depth: usize| formula(&format!("{}x{}", open.repeat(depth), close.repeat(depth)));
        nested(MAX_NESTING).unwrap();
        assert!(
            nested(MAX_NESTING + 1)
                .unwrap_err()
                .message()
                .contains("limit")
        );
    }
    let ranges = " for i in 0..1".repeat(MAX_NESTING / 2 + 1);
    let error = formula(&format!("sum(sum(x{ranges}){ranges})")).unwrap_err();
    assert!(error.message().contains("limit"));
}

#[test]
fn oversized_files_name_their_limit() {
    for text in [
        " ".repeat(MAX_FILE_BYTES + 1),
        ",".repeat(MAX_FILE_MARKS + 1),
        format!("a = {}", "[".repeat(100_000)),
        format!("{}a = 1", "a.".repeat(100_000)),
        format!("data.a = {}1{}", "[".repeat(17), "]".repeat(17)),
        format!("data.{} = 1", "a".repeat(256)),
    ] {
        let error = parse(&text).unwrap_err().to_string();
        assert!(error.contains("limit of") && error.len() < 400, "{error}");
    }
}

#[test]
fn set_replaces_sizes_and_constants_only() {
    let mut model = parse(MODEL).unwrap();
    model.assign("N=1e3").unwrap();
    model.assign("cold = −2.5").unwrap();
    assert_eq!(model.sizes[0].value.kind, ExprKind::Number(1000.0));
    assert_eq!(model.data[2].value, DataValue::Constant(-2.5));
    for (assignment, cause) in [
        ("N", "NAME=VALUE"),
        ("N=2.5", "whole"),
        ("cold=2,5", "decimal comma"),
        ("cold=nan", "nan"),
        ("clod=1", "did you mean `cold`"),
        ("knots=1", "neither a size nor a constant"),
    ] {
        let error = model.assign(assignment).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

fn formulas() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        Just("é".to_owned()),
        (0.0..1e9).prop_map(|value: f64| format!("{value:e}"))
    ];
    leaf.prop_recursive(5, 40, 2, |inner| {
        let forms = [
            "A + B",
            "A − B",
            "A*B",
            "A // B",
            "A^B",
            "-A",
            "(A < B or A)",
            "f(A, B)",
            "x[A]",
            "sum(A for i in 0..B)",
        ];
        (prop::sample::select(forms.to_vec()), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

fn children(expr: &Expr) -> Vec<&Expr> {
    match &expr.kind {
        ExprKind::Number(_) | ExprKind::Name(_) => Vec::new(),
        ExprKind::Index(_, all)
        | ExprKind::Call(_, all)
        | ExprKind::And(all)
        | ExprKind::Or(all) => all.iter().collect(),
        ExprKind::Negate(one) | ExprKind::Not(one) => vec![one],
        ExprKind::Sum(terms) => terms.iter().map(|term| &term.1).collect(),
        ExprKind::Product(factors) => factors.iter().map(|factor| &factor.1).collect(),
        ExprKind::Power(base, exponent) => vec![base, exponent],
        ExprKind::Reduce(sum) => vec![&sum.body, &sum.over.start, &sum.over.end],
        ExprKind::Compare(first, rest) => vec![first, &rest[0].1],
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_span_of_each_node_parses_to_that_node(text in formulas()) {
        let file = with_residual(&format!("expr = '{text}'"));
        let tree = formula(&text).unwrap();
        let mut pending = vec![&tree];
        while let Some(node) = pending.pop() {
            let again = formula(&file[node.span.start()..node.span.end()]).unwrap();
            prop_assert_eq!(meaning(&again), meaning(node));
            pending.extend(children(node));
        }
    }

    #[test]
    fn a_damaged_file_is_read_or_refused_by_name(edits in prop::collection::vec(any::<(usize, usize, u8)>(), 1..6)) {
        let mut bytes = MODEL.as_bytes().to_vec();
        for (at, from, byte) in edits {
            let (at, from) = (at % bytes.len(), from % bytes.len());
            bytes[at] = if byte % 4 == 0 { byte } else { bytes[from] };
        }
        if let Err(error) = Document::parse("m.toml", &bytes) {
            prop_assert_eq!(&error.to_string()[..7], "m.toml:");
        }
    }
}
