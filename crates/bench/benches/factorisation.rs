//! The supernodal LDLᵀ beside faer's supernodal Cholesky, on one thread, for the Laplacians of a
//! 2-D and a 3-D grid. faer runs in its own order, and in ours to compare the arithmetic alone.
//! Each side is first asserted to find a known solution.

use anyhow::{Context, Result};
use criterion::{BenchmarkId, Criterion, SamplingMode};
use enlsip_bench::is_measuring;
use enlsip_sparse::Pattern;
use enlsip_sparse::symmetric::Factor;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, MatMut, Par, Side};

/// Criterion's least: a factorisation takes up to a second.
const SAMPLES: usize = 10;
/// The shift of the Laplacian, which makes it positive definite.
const SHIFT: f64 = 0.1;
/// The largest error allowed in a solution, whose entries are at most 1.
const MATCH: f64 = 1e-10;

fn main() -> Result<()> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()?;
    let mut criterion = Criterion::default()
        .sample_size(SAMPLES)
        .configure_from_args();
    let grids = match is_measuring() {
        true => [("grid_2d", 300, 2), ("grid_3d", 40, 3)],
        false => [("grid_2d", 30, 2), ("grid_3d", 10, 3)],
    };
    for (name, side, axes) in grids {
        let grid = Grid::new(side, axes);
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat);
        let mut measure = |step: &str, solver: &str, work: &mut dyn FnMut()| {
            group.bench_function(BenchmarkId::new(step, solver), |b| b.iter(&mut *work));
        };
        let order = ours(&grid, &mut |step, work| measure(step, "enlsip", work))?;
        let mut places = vec![0; order.len()];
        (0..order.len()).for_each(|place| places[order[place]] = place);
        let shared = SymmetricOrdering::Custom(PermRef::new_checked(&order, &places, order.len()));
        for (solver, ordering) in [("faer", SymmetricOrdering::Amd), ("faer_our_order", shared)] {
            faers(&grid, ordering, &mut |step, work| {
                measure(step, solver, work)
            })?;
        }
    }
    Ok(())
}

/// Times a step of that name.
type Measure<'a> = &'a mut dyn FnMut(&str, &mut dyn FnMut());

/// A shifted Laplacian, whose entries off the diagonal are −1, and a system with it.
struct Grid {
    lower: Pattern,
    diagonal: Vec<f64>,
    solution: Vec<f64>,
    right_side: Vec<f64>,
}

impl Grid {
    fn new(side: usize, axes: u32) -> Self {
        let size = side.pow(axes);
        let solution = Vec::from_iter((0..size).map(|node| (node as f64).sin()));
        let mut right_side = Vec::from_iter(solution.iter().map(|x| SHIFT * x));
        let (mut lower, mut diagonal) = (Pattern::new(), vec![SHIFT; size]);
        for node in 0..size {
            let steps = (0..axes).rev().map(|axis| side.pow(axis));
            let steps = steps.filter(|step| !(node / step).is_multiple_of(side));
            lower.push(steps.map(|step| (node - step) as u32));
            for other in lower.row(node).iter().map(|&other| other as usize) {
                for (i, j) in [(node, other), (other, node)] {
                    diagonal[i] += 1.0;
                    right_side[i] += solution[i] - solution[j];
                }
            }
        }
        Self {
            lower,
            diagonal,
            solution,
            right_side,
        }
    }

    /// Checks a solver, and then times it.
    fn measure_solve(&self, measure: Measure, mut solve: impl FnMut(&mut [f64])) {
        let mut x = self.right_side.clone();
        solve(&mut x);
        assert!((x.iter().zip(&self.solution)).all(|(x, truth)| (x - truth).abs() < MATCH));
        measure("solve", &mut || {
            x.copy_from_slice(&self.right_side);
            solve(&mut x);
        });
    }
}

/// Returns our order of elimination.
fn ours(grid: &Grid, measure: Measure) -> Result<Vec<usize>> {
    let mut factor = Factor::new(&grid.lower).context("the grid is too large")?;
    measure("analyse", &mut || drop(Factor::new(&grid.lower)));
    let lower = vec![-1.0; grid.lower.columns().len()];
    let mut factorise = || assert!(factor.factorise(&grid.diagonal, &lower));
    factorise();
    measure("factorise", &mut factorise);
    grid.measure_solve(measure, |x| factor.solve(x));
    Ok(factor.order().iter().map(|&j| j as usize).collect())
}

fn faers(grid: &Grid, ordering: SymmetricOrdering<usize>, measure: Measure) -> Result<()> {
    let (size, mut entries) = (grid.diagonal.len(), Vec::new());
    for (i, row) in grid.lower.rows().enumerate() {
        entries.extend(row.iter().map(|&j| Triplet::new(j as usize, i, -1.0)));
        entries.push(Triplet::new(i, i, grid.diagonal[i]));
    }
    let upper = SparseColMat::try_new_from_triplets(size, size, &entries)?;
    let settings = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
        ..Default::default()
    };
    let analyse = || factorize_symbolic_cholesky(upper.symbolic(), Side::Upper, ordering, settings);
    let symbolic = analyse()?;
    if matches!(ordering, SymmetricOrdering::Amd) {
        measure("analyse", &mut || drop(analyse()));
    }
    let needs = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needs.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)));
    let mut values = vec![0.0; symbolic.len_val()];
    let mut factorise = || {
        let outcome = symbolic.factorize_numeric_llt(
            &mut values,
            upper.as_ref(),
            Side::Upper,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        assert!(outcome.is_ok());
    };
    factorise();
    measure("factorise", &mut factorise);
    grid.measure_solve(measure, |x| {
        let x = MatMut::from_column_major_slice_mut(x, size, 1);
        let stack = MemStack::new(&mut scratch);
        LltRef::new(&symbolic, &values).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack);
    });
    Ok(())
}
