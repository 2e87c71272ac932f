//! A pass in the layout of the triangular factor. Each shard adds straight into its subdomain.

use super::pass::{Pass, Reduction};
use super::sums::Sums;
use super::symmetric::Symmetric;
use super::targets::Targets;
use super::triangles::Triangles;
use crate::numeric::kernels::orthogonal::Transform;
use crate::numeric::{Merging, Normal, Panels, Patch};
use crate::parallel::team::{Message, Threads};
use crate::partition::{LocalPartition, Subdomain};
use crate::problem::lanes::Aligned;
use crate::{Order, Shard};

/// A shard that is ready for passes.
#[derive(Clone, Copy)]
pub(super) struct Assembler<'a> {
    pub shard: &'a dyn Shard,
    pub targets: &'a Targets,
}

/// What some shards add to the separator.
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
pub(super) fn pass(
    partition: &LocalPartition<'_>,
    assemblers: &[Assembler<'_>],
    x: &[f64],
    reduction: Reduction,
    order: Order,
) -> Pass {
    let (tree, separator) = (&partition.layout.tree, &partition.layout.separator);
    let mut gradient = vec![0.0; partition.layout.parameters()];
    let mut normals = vec![Aligned::default(); assemblers.len()];
    let mut curvatures = normals.clone();
    let (gradients, separator_gradient) = partition.split(&mut gradient);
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
    let sums = partition.reduce(
        assemblers.iter().zip(interiors),
        Threads::All,
        |subdomain, (assembler, interior)| {
            assembler.sweep(merging, subdomain, x, reduction, order, interior)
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
    sums.gradient
        .add_to(separator_gradient, separator.columns.start);
    partition.share(&mut gradient);
    let normal = Panels {
        own: normals,
        separator: sums.normal.over(separator.storage.clone()),
    };
    let normal = match reduction {
        Reduction::Products => Normal::Products(normal),
        Reduction::Triangle => Normal::Triangle(normal),
    };
    Pass {
        sum_of_squares: sums.sum_of_squares,
        is_curved: sums.is_curved,
        gradient: tree.by_parameter(&gradient),
        norms: tree.by_parameter(&partition.column_norms(&normal)),
        normal,
        curvature: (order == Order::Curvature).then(|| {
            Symmetric::Panels(Panels {
                own: curvatures,
                separator: sums.curvature.over(separator.storage.clone()),
            })
        }),
    }
}

impl Assembler<'_> {
    fn sweep(
        &self,
        merging: Merging<'_>,
        subdomain: &Subdomain,
        x: &[f64],
        reduction: Reduction,
        order: Order,
        interior: &mut Interior<'_>,
    ) -> Contribution {
        let has_products = reduction == Reduction::Products;
        let Subdomain {
            interior: own,
            reach,
        } = subdomain;
        let sizes = [
            own.columns.len() + reach.columns.len(),
            own.storage.len() + reach.storage.len(),
        ];
        let mut sums = Sums::new(self.targets, sizes, has_products, order);
        let mut evaluator = self.shard.evaluator(x, order);
        let normal = match reduction {
            Reduction::Products => {
                for batch in 0..self.shard.batches() {
                    sums.add_products(batch, &evaluator.evaluate(batch));
                }
                split_panels(std::mem::take(&mut sums.normal), subdomain, interior.normal)
            }
            Reduction::Triangle => {
                interior.normal.reset(subdomain.interior.storage.len());
                let merger = merging.into_subdomain(subdomain, interior.normal);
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
            gradient: Patch::new(subdomain.reach.columns.start, reach),
            normal,
            curvature: split_panels(sums.curvature, subdomain, interior.curvature),
        }
    }
}

/// Gives the interior's part of a shard's panels to `own`, and returns the rest.
fn split_panels(values: Aligned, subdomain: &Subdomain, own: &mut Aligned) -> Patch {
    if subdomain.reach.storage.is_empty() {
        *own = values;
        return Patch::new(subdomain.reach.storage.start, &[]);
    }
    let (interior, reach) = values.split_at(subdomain.interior.storage.len().min(values.len()));
    own.assign(interior);
    Patch::new(subdomain.reach.storage.start, reach)
}
