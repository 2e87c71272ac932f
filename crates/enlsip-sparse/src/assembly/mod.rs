//! A pass over the data. J is never stored: each batch is reduced while it is in cache.

mod targets;
mod triangles;

use self::targets::Targets;
use self::triangles::Triangles;
use crate::analysis::{Domain, Tree};
use crate::factor::{Merging, Normal, Panels, Patch, Site};
use crate::kernels::batch::{all_products, packed, product};
use crate::kernels::orthogonal::Transform;
use crate::lanes::Aligned;
use crate::simd::total;
use crate::team::{Message, Threads};
use crate::{Lanes, Order, Problem, Rows, Shard};

/// Up to this many operations, about a millisecond, QR is too cheap for Cholesky to be worth it.
const CHEAP_QR: f64 = 2e7;

/// The form in which a pass gives JᵀJ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reduction {
    /// Summed, for Cholesky's method: several times faster, with half the digits.
    Products,
    /// As the triangle of J's QR factorisation.
    Triangle,
}

impl Reduction {
    /// QR, unless it would take a noticeable time.
    pub fn cheapest(problem: &Problem<'_>) -> Self {
        if problem.site.analysis.qr_operations <= CHEAP_QR {
            Self::Triangle
        } else {
            Self::Products
        }
    }
}

/// A shard that is ready for passes.
pub(crate) struct Assembler<'a> {
    pub shard: &'a dyn Shard,
    targets: Targets,
}

/// What a pass gives. Vectors are by parameter.
#[derive(Clone, Debug)]
pub(crate) struct Pass {
    pub sum_of_squares: f64,
    /// Jᵀr.
    pub gradient: Vec<f64>,
    /// The norm of each column of J.
    pub norms: Vec<f64>,
    pub normal: Normal,
    /// Σ r·∇²r, if it was asked for.
    pub curvature: Option<Panels>,
    /// Some residual has a second derivative, so that the curvature is worth multiplying by.
    pub is_curved: bool,
}

/// What some shards add to the top.
struct Contribution {
    sum_of_squares: f64,
    is_curved: bool,
    gradient: Patch,
    normal: Patch,
    curvature: Patch,
}

impl Message for Contribution {
    fn write(&self, to: &mut Vec<f64>) {
        to.extend([self.sum_of_squares, self.is_curved.into()]);
        for patch in [&self.gradient, &self.normal, &self.curvature] {
            patch.write(to);
        }
    }

    fn read(from: &mut &[f64]) -> Self {
        let (sum_of_squares, is_curved) = (from[0], from[1] != 0.0);
        *from = &from[2..];
        let [gradient, normal, curvature] = std::array::from_fn(|_| Patch::read(from));
        Self {
            sum_of_squares,
            is_curved,
            gradient,
            normal,
            curvature,
        }
    }
}

/// Where a shard's results for its interior go.
struct Interior<'a> {
    gradient: &'a mut [f64],
    normal: &'a mut Aligned,
    curvature: &'a mut Aligned,
}

/// Makes a pass at `x`.
pub(crate) fn pass(
    site: &Site<'_>,
    assemblers: &[Assembler<'_>],
    x: &[f64],
    reduction: Reduction,
    order: Order,
) -> Pass {
    let (tree, top) = (&site.analysis.tree, &site.analysis.top);
    let mut gradient = vec![0.0; x.len()];
    let mut normals = vec![Aligned::default(); assemblers.len()];
    let mut curvatures = normals.clone();
    let (gradients, top_gradient) = site.split(&mut gradient);
    let interiors = gradients
        .into_iter()
        .zip(normals.iter_mut().zip(&mut curvatures));
    let interiors = interiors.map(|(gradient, (normal, curvature))| Interior {
        gradient,
        normal,
        curvature,
    });
    let merging = Merging {
        tree,
        transform: Transform::Reflections,
        fixed: &[],
    };
    let sums = site.reduce(
        assemblers.iter().zip(interiors),
        Threads::All,
        |domain, (assembler, interior)| {
            assembler.sweep(merging, domain, x, reduction, order, interior)
        },
        |first, second| Contribution {
            sum_of_squares: first.sum_of_squares + second.sum_of_squares,
            is_curved: first.is_curved || second.is_curved,
            gradient: first.gradient.sum(second.gradient),
            normal: match reduction {
                Reduction::Products => first.normal.sum(second.normal),
                Reduction::Triangle => merging.join(first.normal, second.normal),
            },
            curvature: first.curvature.sum(second.curvature),
        },
    );
    sums.gradient.add_to(top_gradient, top.columns.start);
    site.share(&mut gradient);
    let normal = Panels {
        own: normals,
        top: sums.normal.over(top.storage.clone()),
    };
    let normal = match reduction {
        Reduction::Products => Normal::Products(normal),
        Reduction::Triangle => Normal::Triangle(normal),
    };
    Pass {
        sum_of_squares: sums.sum_of_squares,
        is_curved: sums.is_curved,
        gradient: tree.by_parameter(&gradient),
        norms: tree.by_parameter(&site.column_norms(&normal)),
        normal,
        curvature: (order == Order::Curvature).then(|| Panels {
            own: curvatures,
            top: sums.curvature.over(top.storage.clone()),
        }),
    }
}

impl<'a> Assembler<'a> {
    pub fn new(tree: &Tree, domain: &Domain, shard: &'a dyn Shard) -> Self {
        Self {
            shard,
            targets: Targets::new(tree, domain, shard),
        }
    }

    fn sweep(
        &self,
        merging: Merging<'_>,
        domain: &Domain,
        x: &[f64],
        reduction: Reduction,
        order: Order,
        interior: &mut Interior<'_>,
    ) -> Contribution {
        let mut sums = Sums::new(&self.targets, domain, reduction, order);
        let mut evaluator = self.shard.evaluator(x, order);
        let normal = match reduction {
            Reduction::Products => {
                for batch in 0..self.shard.batches() {
                    sums.add_products(batch, &evaluator.evaluate(batch));
                }
                split_panels(std::mem::take(&mut sums.normal), domain, interior.normal)
            }
            Reduction::Triangle => {
                interior.normal.reset(domain.interior.storage.len());
                let merger = merging.into_domain(domain, interior.normal);
                let mut triangles = Triangles::new(merging.tree, self.shard, merger);
                for batch in 0..self.shard.batches() {
                    let rows = evaluator.evaluate(batch);
                    sums.add_vectors(batch, &rows);
                    triangles.add(batch, &rows);
                }
                triangles.finish()
            }
        };
        let (own, reach) = sums.gradient.split_at(interior.gradient.len());
        interior.gradient.copy_from_slice(own);
        Contribution {
            sum_of_squares: sums.sum_of_squares,
            is_curved: sums.is_curved,
            gradient: Patch::new(domain.reach.columns.start, reach),
            normal,
            curvature: split_panels(sums.curvature, domain, interior.curvature),
        }
    }
}

/// Gives the interior's part of a shard's panels to `own`, and returns the rest.
fn split_panels(values: Aligned, domain: &Domain, own: &mut Aligned) -> Patch {
    if domain.reach.storage.is_empty() {
        *own = values;
        return Patch::new(domain.reach.storage.start, &[]);
    }
    let (interior, reach) = values.split_at(domain.interior.storage.len().min(values.len()));
    own.assign(interior);
    Patch::new(domain.reach.storage.start, reach)
}

/// A shard's running sums, each over its interior and then its reach.
struct Sums<'a> {
    targets: &'a Targets,
    sum_of_squares: f64,
    /// What rounding has added to the sum of squares (Kahan): the method compares it to 15 digits.
    excess: f64,
    is_curved: bool,
    gradient: Vec<f64>,
    normal: Aligned,
    curvature: Aligned,
    products: Vec<Lanes>,
}

impl<'a> Sums<'a> {
    fn new(targets: &'a Targets, domain: &Domain, reduction: Reduction, order: Order) -> Self {
        let columns = domain.interior.columns.len() + domain.reach.columns.len();
        let values = domain.interior.storage.len() + domain.reach.storage.len();
        Self {
            targets,
            sum_of_squares: 0.0,
            excess: 0.0,
            is_curved: false,
            gradient: vec![0.0; columns],
            normal: Aligned::zeros(if reduction == Reduction::Products {
                values
            } else {
                0
            }),
            curvature: Aligned::zeros(if order == Order::Curvature { values } else { 0 }),
            products: Vec::new(),
        }
    }

    fn add_squares(&mut self, squares: &Lanes) {
        let term = total(&squares.0) - self.excess;
        let sum = self.sum_of_squares + term;
        self.excess = (sum - self.sum_of_squares) - term;
        self.sum_of_squares = sum;
    }

    /// Everything but JᵀJ.
    fn add_vectors(&mut self, batch: usize, rows: &Rows<'_>) {
        self.add_squares(&product(rows.residuals, rows.residuals));
        let columns = rows.jacobian.chunks_exact(rows.residuals.len());
        for (column, &target) in columns.zip(self.targets.batch(batch).operands) {
            self.targets.add(
                &mut self.gradient,
                target,
                1.0,
                &product(column, rows.residuals),
            );
        }
        self.add_curvature(batch, rows);
    }

    /// Everything. Halving the squares makes U + Uᵀ right, also where two operands are one column.
    fn add_products(&mut self, batch: usize, rows: &Rows<'_>) {
        all_products(rows, &mut self.products);
        let (all, targets) = (self.targets, self.targets.batch(batch));
        let (matrix, last_row) = self.products.split_at(targets.pairs.len());
        let normal = &mut *self.normal;
        for (a, &operand) in targets.operands.iter().enumerate() {
            let diagonal = packed(a, a);
            for (&target, terms) in targets.pairs[diagonal - a..diagonal]
                .iter()
                .zip(&matrix[diagonal - a..])
            {
                all.add(normal, target, 1.0, terms);
            }
            all.add(normal, targets.pairs[diagonal], 0.5, &matrix[diagonal]);
            all.add(&mut self.gradient, operand, 1.0, &last_row[a]);
        }
        let squares = last_row[targets.operands.len()];
        self.add_squares(&squares);
        self.add_curvature(batch, rows);
    }

    fn add_curvature(&mut self, batch: usize, rows: &Rows<'_>) {
        self.is_curved |= !rows.pairs.is_empty();
        let targets = self.targets.batch(batch).pairs;
        for (&(a, b), terms) in rows.pairs.iter().zip(rows.curvature) {
            let (target, factor) = (
                targets[packed(a as usize, b as usize)],
                if a == b { 0.5 } else { 1.0 },
            );
            self.targets.add(&mut self.curvature, target, factor, terms);
        }
    }
}
