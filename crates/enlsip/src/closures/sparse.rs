//! Rows whose Jacobian is a sparse matrix.

use std::sync::OnceLock;

use enlsip_sparse::Pattern;
use sprs::CsMat;

use super::block::Callback;
use super::function::Function;

/// The first way in which a Jacobian did not fit its pattern. It makes the solve an error.
pub(super) type Fault = OnceLock<String>;

pub(super) type SparseCallback<'a> = Box<dyn Fn(&[f64]) -> CsMat<f64> + Send + Sync + 'a>;

pub(super) struct Sparse<'a> {
    pub function: Function,
    /// The parameters of each row, ascending.
    pub pattern: Pattern,
    pub values: Callback<'a>,
    pub jacobian: SparseCallback<'a>,
}

/// The columns of the stored entries of each row.
pub(super) fn pattern_of<T>(matrix: &CsMat<T>) -> Pattern {
    let (mut pattern, by_rows) = (Pattern::new(), matrix.map(|_| 0_u8).into_csr());
    for row in by_rows.outer_iterator() {
        pattern.push(row.indices().iter().map(|&j| j as u32));
    }
    pattern
}

impl Sparse<'_> {
    /// Fills `values`, and `jacobian` in the order of the pattern if it is given. After a fault all
    /// are NaN, so that the solver ends at once.
    pub fn evaluate(
        &self,
        x: &[f64],
        values: &mut [f64],
        mut jacobian: Option<&mut [f64]>,
        fault: &Fault,
    ) {
        if fault.get().is_none() {
            (self.values)(x, values);
            if let Some(Err(cause)) = jacobian.as_mut().map(|slopes| self.slopes(x, slopes)) {
                fault.get_or_init(|| cause);
            }
        }
        if fault.get().is_some() {
            values.fill(f64::NAN);
            jacobian.unwrap_or_default().fill(f64::NAN);
        }
    }

    /// Fills `slopes` in the order of the pattern.
    pub fn slopes(&self, x: &[f64], slopes: &mut [f64]) -> Result<(), String> {
        let (matrix, name) = ((self.jacobian)(x), self.function.name());
        let (found, expected) = (matrix.shape(), (self.pattern.len(), x.len()));
        if found != expected {
            return Err(format!(
                "the Jacobian of the {name} has the shape {found:?}, where {expected:?} is needed"
            ));
        }
        slopes.fill(0.0);
        for (&slope, (row, column)) in &matrix {
            match self.pattern.row(row).binary_search(&(column as u32)) {
                Ok(entry) => slopes[self.pattern.range(row).start + entry] = slope,
                Err(_) if slope == 0.0 => {}
                Err(_) => {
                    return Err(format!(
                        "the Jacobian of the {name} has {slope} in row {row}, column {column}, \
                         where its pattern has no entry"
                    ));
                }
            }
        }
        Ok(())
    }
}
