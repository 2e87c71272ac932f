//! Products with the matrices of a pass. Vectors here are unscaled and by parameter, so that later
//! layers need not know how the matrices are stored.

use super::pass::Pass;
use super::problem::Problem;
use super::symmetric::Symmetric;
use crate::numeric::Normal;
use crate::{LANES, Lanes};

impl Problem<'_> {
    fn by_column(&self, x: &[f64], product: impl FnOnce(&[f64]) -> Vec<f64>) -> Vec<f64> {
        let tree = &self.partition().layout.tree;
        tree.by_parameter(&product(&tree.by_column(x)))
    }

    /// JᵀJ·x.
    pub(crate) fn normal_times(&self, normal: &Normal, x: &[f64]) -> Vec<f64> {
        match normal {
            Normal::Compact(matrix) => self.augmented().multiply_normal(matrix, x),
            _ => self.by_column(x, |x| self.partition().multiply_normal(normal, x)),
        }
    }

    /// The same for eight vectors side by side.
    pub(crate) fn normal_times_block(&self, fit: &Pass, block: &[Lanes]) -> Vec<Lanes> {
        if let Normal::Products(panels) | Normal::Triangle(panels) = &fit.normal {
            let (partition, is_triangle) = (self.partition(), !fit.is_summed());
            let tree = &partition.layout.tree;
            return tree.by_parameter(&partition.multiply_block(
                panels,
                is_triangle,
                &tree.by_column(block),
            ));
        }
        let images: [Vec<f64>; LANES] = std::array::from_fn(|lane| {
            self.normal_times(
                &fit.normal,
                &Vec::from_iter(block.iter().map(|it| it.0[lane])),
            )
        });
        (0..block.len())
            .map(|j| Lanes(images.each_ref().map(|it| it[j])))
            .collect()
    }

    /// The same with every stored entry replaced by its magnitude, which bounds rounding errors.
    pub(crate) fn normal_magnitudes_times(&self, fit: &Pass, x: &[f64]) -> Vec<f64> {
        match &fit.normal {
            Normal::Compact(matrix) => {
                let magnitudes: Vec<f64> = matrix.iter().map(|value| value.abs()).collect();
                self.augmented().multiply_normal(&magnitudes, x)
            }
            normal => self.by_column(x, |x| self.partition().multiply_magnitudes(normal, x)),
        }
    }

    pub(crate) fn symmetric_times(&self, matrix: &Symmetric, x: &[f64]) -> Vec<f64> {
        match matrix {
            Symmetric::Compact(matrix) => self.augmented().multiply_symmetric(matrix, x),
            Symmetric::Panels(panels) => {
                self.by_column(x, |x| self.partition().multiply_symmetric(panels, x))
            }
        }
    }

    pub(crate) fn diagonal_of(&self, matrix: &Symmetric) -> Vec<f64> {
        match matrix {
            Symmetric::Compact(matrix) => matrix[..self.parameters()].to_vec(),
            Symmetric::Panels(panels) => {
                let partition = self.partition();
                let halves = partition
                    .layout
                    .tree
                    .by_parameter(&partition.diagonal(panels));
                halves.iter().map(|half| 2.0 * half).collect()
            }
        }
    }
}
