//! Every kind of error against a dense computation on the null space of the constraints.
//!
//! The reference works on a well-scaled problem. The solver gets the same problem with its columns
//! and its constraints multiplied by factors that span twelve orders of magnitude.

use enlsip_core::{Bounds, Errors, ParameterState, Solution, Status};
use faer::Mat;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::{Assessment, Clusters, NO_CLUSTER, Request, estimate};
use crate::kkt::Systems;
use crate::linearise::Reduction;
use crate::testing::on_ranks;
use crate::{
    Analysis, BlockShard, Blocks, Constraints, Curvature, Gradients, Groups, NO_ROW, Order,
    Pattern, Problem, Shard, Team,
};

const CLUSTERS: usize = 11;

#[derive(Clone, Copy, Debug)]
struct Recipe {
    parameters: usize,
    /// The most rows of a block. Many make the problem tall.
    depth: usize,
    /// Constraints that have half of the parameters, and residuals that do.
    long_rows: usize,
    wide_rows: usize,
    /// One constraint is stated twice, and two parameters have the same effect.
    is_degenerate: bool,
}

/// Linear residuals and equalities. Every sixth parameter links two equalities, and has either no
/// residual or a very weak one.
struct Random {
    scales: Vec<f64>,
    groups: Groups,
    first_rows: Vec<u64>,
    blocks: Vec<Vec<f64>>,
    residuals: Vec<f64>,
    pattern: Pattern,
    entries: Vec<f64>,
    row_scales: Vec<f64>,
}

impl Random {
    fn new(seed: u64, recipe: Recipe) -> Self {
        let (n, random) = (recipe.parameters, &mut SmallRng::seed_from_u64(seed));
        let scale = |random: &mut SmallRng| 10f64.powf(random.random_range(-6.0..6.0));
        let entry = |random: &mut SmallRng| {
            random.random_range(0.3..1.0) * [1.0, -1.0][random.random_range(0..2)]
        };
        let mut all = Self {
            scales: (0..n).map(|_| scale(random)).collect(),
            groups: Groups::default(),
            first_rows: Vec::new(),
            blocks: Vec::new(),
            residuals: Vec::new(),
            pattern: Pattern::new(),
            entries: Vec::new(),
            row_scales: Vec::new(),
        };
        let is_link = |j: usize| j % 6 == 4 && j + 1 < n;
        let half = |k: usize| Vec::from_iter((2 + k..n).step_by(2));
        for k in 1..n + recipe.wide_rows {
            let mut columns = match k {
                _ if k >= n => half(k - n),
                1 => vec![0, 1, 2],
                _ => vec![k, (k + random.random_range(1..4)).min(n - 1), n - 1],
            };
            columns.dedup();
            let weakness = [0.0, 1e-5, 1e-9, 1e-14][random.random_range(0..4)];
            let rows = if k >= n {
                1
            } else {
                random.random_range(3..recipe.depth)
            };
            let mut values = Vec::new();
            for _ in 0..rows {
                let first = values.len();
                values.extend(
                    columns
                        .iter()
                        .map(|&j| entry(random) * if is_link(j) { weakness } else { 1.0 }),
                );
                if k == 1 && recipe.is_degenerate {
                    values[first + 1] = 0.7 * values[first];
                }
            }
            all.first_rows.push(all.residuals.len() as u64);
            all.residuals
                .extend((0..rows).map(|_| entry(random) * (1 + k % 5) as f64));
            all.groups.rows.push(rows as u64);
            all.groups.widths.push(columns.len() as u32);
            all.groups.pattern.push(columns.iter().map(|&j| j as u32));
            all.blocks.push(values);
        }
        let links = (0..n)
            .filter(|&j| is_link(j))
            .flat_map(|j| [vec![j - 2, j - 1, j], vec![j, j + 1]]);
        for columns in links.chain((0..recipe.long_rows).map(half)) {
            all.entries.extend(columns.iter().map(|_| entry(random)));
            all.pattern.push(columns.iter().map(|&j| j as u32));
        }
        if recipe.is_degenerate {
            all.entries.extend_from_within(all.pattern.range(0));
            all.pattern.push(all.pattern.row(0).to_vec());
        }
        all.row_scales = (0..all.pattern.len()).map(|_| scale(random)).collect();
        all
    }

    /// The factor G of C = G·Gᵀ, and J, both of the well-scaled problem.
    fn dense(&self) -> (Mat<f64>, Mat<f64>) {
        let n = self.scales.len();
        let (mut jacobian, mut rows) = (Mat::zeros(self.residuals.len(), n), Mat::zeros(n, n));
        for ((columns, values), &first) in self
            .groups
            .pattern
            .rows()
            .zip(&self.blocks)
            .zip(&self.first_rows)
        {
            for (i, row) in (first as usize..).zip(values.chunks(columns.len())) {
                columns
                    .iter()
                    .zip(row)
                    .for_each(|(&j, value)| jacobian[(i, j as usize)] += value);
            }
        }
        for (i, columns) in self.pattern.rows().enumerate() {
            (columns.iter().zip(&self.entries[self.pattern.range(i)]))
                .for_each(|(&j, &a)| rows[(i, j as usize)] = a);
        }
        let rank = |values: &[f64]| values.iter().filter(|&&it| it > 1e-9).count();
        let svd = rows.svd().unwrap();
        let bound = rank(&Vec::from_iter(svd.S().column_vector().iter().copied()));
        let null_space = svd.V().subcols(bound, n - bound);
        let reduced: Mat<f64> = &jacobian * null_space;
        let svd = reduced.qr().thin_R().svd().unwrap();
        let values = Vec::from_iter(svd.S().column_vector().iter().copied());
        let whitening = Mat::from_fn(n - bound, rank(&values), |i, k| svd.V()[(i, k)] / values[k]);
        (null_space * whitening, jacobian)
    }

    fn with_problem<T>(
        &self,
        team: &Team<'_>,
        work: impl FnOnce(&Problem<'_>, &Solution) -> T,
    ) -> T {
        let n = self.scales.len();
        let (analysis, bounds) = (
            Analysis::new(n, &self.groups, self, u64::MAX).unwrap(),
            Bounds::none(n),
        );
        let load =
            |shard| BlockShard::new(self, &self.groups, &self.first_rows, analysis.groups(shard));
        let shards: Vec<_> = team.own(analysis.shards()).map(load).collect();
        let shards: Vec<&dyn Shard> = shards.iter().map(|shard| shard as &dyn Shard).collect();
        let mut solution = Solution::new(Status::Converged, vec![0.0; n], self.pattern.len());
        solution.active = (0..self.pattern.len()).collect();
        work(
            &Problem::new(&analysis, team, &shards, self, &bounds).unwrap(),
            &solution,
        )
    }

    /// Functions within the factor's pattern and beyond it, and the sum of the two twins' effects.
    fn functions(&self) -> Vec<Vec<(usize, f64)>> {
        let n = self.scales.len();
        let all = (2..n).map(|j| (j, 1.0)).collect();
        vec![
            vec![(3, 1.0), (n - 1, -2.0)],
            vec![(2, 1.0), (n / 2 + 1, 1.0)],
            all,
            vec![(0, 1.0), (1, 0.7)],
        ]
    }

    fn assess(&self, team: &Team<'_>, errors: Errors) -> Assessment {
        let mut functions = Gradients::default();
        for gradient in self.functions() {
            functions.push(
                gradient
                    .into_iter()
                    .map(|(j, value)| (j, value * self.scales[j])),
            );
        }
        let request = Request {
            errors,
            clusters: Some(self),
            functions: &functions,
            is_patient: false,
            covariance: &[5, 2, self.scales.len() - 1],
        };
        self.with_problem(team, |problem, solution| problem.assess(solution, request))
            .unwrap()
    }
}

impl Blocks for Random {
    fn evaluate(
        &self,
        block: usize,
        _: &[f64],
        residuals: &mut [f64],
        jacobian: Option<&mut [f64]>,
    ) {
        residuals
            .copy_from_slice(&self.residuals[self.first_rows[block] as usize..][..residuals.len()]);
        let entries = self.blocks[block]
            .iter()
            .zip(self.groups.pattern.row(block).iter().cycle());
        for (to, (value, &j)) in jacobian.into_iter().flatten().zip(entries) {
            *to = value * self.scales[j as usize];
        }
    }
}

impl Constraints for Random {
    fn equalities(&self) -> usize {
        self.pattern.len()
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn evaluate(&self, _: &[f64], values: &mut [f64], jacobian: Option<&mut [f64]>) {
        values.fill(0.0);
        let factors = self.pattern.rows().zip(&self.row_scales);
        let factors = factors
            .flat_map(|(columns, row)| columns.iter().map(move |&j| row * self.scales[j as usize]));
        for (to, (entry, factor)) in jacobian
            .into_iter()
            .flatten()
            .zip(self.entries.iter().zip(factors))
        {
            *to = entry * factor;
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        Some(Curvature::new())
    }
}

/// One row in twelve is in no cluster.
impl Clusters for Random {
    fn count(&self) -> usize {
        CLUSTERS
    }

    fn cover_all(&self) -> bool {
        false
    }

    fn assign(&self, rows: &[u64], clusters: &mut [u32]) {
        for (&row, cluster) in rows.iter().zip(clusters) {
            let number =
                Some(row as usize % (CLUSTERS + 1)).filter(|&it| it < CLUSTERS && row != NO_ROW);
            *cluster = number.map_or(NO_CLUSTER, |it| it as u32);
        }
    }
}

/// The covariance matrix of the well-scaled problem, by the manual's formulas.
fn reference(random: &Random, (root, jacobian): &(Mat<f64>, Mat<f64>), errors: Errors) -> Mat<f64> {
    let (rows, residuals) = (jacobian.nrows(), &random.residuals);
    let (freedom, inverse) = ((rows - root.ncols()) as f64, root * root.transpose());
    let cluster = |i: usize| match errors {
        Errors::Clustered if i % (CLUSTERS + 1) < CLUSTERS => i % (CLUSTERS + 1),
        Errors::Clustered => CLUSTERS + i / (CLUSTERS + 1),
        _ => i,
    };
    let count = (0..rows).map(cluster).max().unwrap() + 1;
    let mut scores = Mat::<f64>::zeros(count, jacobian.ncols());
    for j in 0..jacobian.ncols() {
        (0..rows).for_each(|i| scores[(cluster(i), j)] += residuals[i] * jacobian[(i, j)]);
    }
    let sandwich = || &inverse * (scores.transpose() * &scores) * &inverse;
    match errors {
        Errors::Absolute => inverse.clone(),
        Errors::Classic => &inverse * (residuals.iter().map(|r| r * r).sum::<f64>() / freedom),
        _ => sandwich() * (count as f64 / (count - 1) as f64 * (rows - 1) as f64 / freedom),
    }
}

#[track_caller]
fn assert_near(what: &str, ours: f64, theirs: f64, size: f64) {
    assert!(
        (ours - theirs).abs() <= 1e-4 * size,
        "{what}: {ours} against {theirs}"
    );
}

fn check(seed: u64, recipe: Recipe) {
    println!("seed {seed}, {recipe:?}");
    let (random, n) = (Random::new(seed, recipe), recipe.parameters);
    let (dense, open) = (random.dense(), if recipe.is_degenerate { 2 } else { 0 });
    let check_parameters = |ours: &enlsip_core::Uncertainty, expected: &Mat<f64>| {
        assert_eq!(
            ours.degrees_of_freedom,
            random.residuals.len() - dense.0.ncols()
        );
        for j in 0..n {
            assert_eq!(
                ours.states[j] == ParameterState::Undetermined,
                j < open,
                "parameter {j}"
            );
            let (error, theirs) = (
                ours.standard_errors[j] * random.scales[j],
                expected[(j, j)].sqrt(),
            );
            match j < open || ours.within_one_cluster.contains(&j) {
                true => assert!(error.is_nan()),
                false => assert_near(
                    &format!("{:?}, parameter {j}", ours.errors),
                    error,
                    theirs,
                    theirs,
                ),
            }
        }
    };
    for &errors in Errors::ALL {
        let (ours, expected) = (
            random.assess(&Team::alone(), errors),
            reference(&random, &dense, errors),
        );
        check_parameters(&ours.uncertainty, &expected);
        let is_within = |it: &(usize, f64)| ours.uncertainty.within_one_cluster.contains(&it.0);
        for (gradient, &error) in random
            .functions()
            .iter()
            .zip(&ours.functions)
            .filter(|it| !it.0.iter().any(is_within))
        {
            let terms = gradient
                .iter()
                .flat_map(|&(i, a)| gradient.iter().map(move |&(j, b)| (i, j, a * b)));
            let theirs = terms
                .map(|(i, j, weight)| weight * expected[(i, j)])
                .sum::<f64>()
                .sqrt();
            assert_near(&format!("{errors:?}, a function"), error, theirs, theirs);
        }
        let wanted = [5, 2, n - 1];
        assert_eq!(ours.covariance.nnz(), 9);
        for (value, (a, b)) in ours
            .covariance
            .iter()
            .filter(|_| ours.uncertainty.within_one_cluster.is_empty())
        {
            let (i, j) = (wanted[a], wanted[b]);
            let (value, size) = (
                value * random.scales[i] * random.scales[j],
                (expected[(i, i)] * expected[(j, j)]).sqrt(),
            );
            assert_near(
                &format!("{errors:?}, a covariance"),
                value,
                expected[(i, j)],
                size,
            );
        }
    }
    let classic = reference(&random, &dense, Errors::Classic);
    random.with_problem(&Team::alone(), |problem, solution| {
        check_parameters(&problem.uncertainty(solution).unwrap(), &classic);
        let point = problem.linearise(solution.x.clone(), Reduction::Products, Order::Jacobian);
        // A summed JᵀJ may decline, but must not be wrong.
        estimate(problem, &point, solution, &mut Systems::default())
            .inspect(|it| check_parameters(it, &classic));
    });
}

const SMALL: Recipe = Recipe {
    parameters: 12,
    depth: 8,
    long_rows: 0,
    wide_rows: 0,
    is_degenerate: false,
};
/// It takes the triangular route, with several shards and with long rows.
const TALL: Recipe = Recipe {
    parameters: 510,
    depth: 90,
    long_rows: 0,
    ..SMALL
};
/// It takes the augmented route.
const LARGE: Recipe = Recipe {
    parameters: 520,
    wide_rows: 2,
    ..SMALL
};

#[test]
fn small_problems_in_any_units_have_the_errors_of_the_null_space() {
    for seed in 0..150 {
        let (parameters, long_rows) = (9 + seed as usize % 40, seed as usize % 3);
        check(
            seed,
            Recipe {
                parameters,
                long_rows,
                is_degenerate: seed % 2 == 1,
                ..SMALL
            },
        );
    }
}

#[test]
fn so_do_tall_ones() {
    check(
        1,
        Recipe {
            long_rows: 10,
            ..TALL
        },
    );
    check(
        2,
        Recipe {
            parameters: 150,
            long_rows: 1,
            is_degenerate: true,
            ..TALL
        },
    );
}

#[test]
fn so_do_those_of_the_augmented_route() {
    check(1, LARGE);
    check(
        2,
        Recipe {
            long_rows: 2,
            is_degenerate: true,
            ..LARGE
        },
    );
}

#[test]
fn ranks_change_no_bit() {
    for recipe in [
        Recipe {
            long_rows: 3,
            ..TALL
        },
        LARGE,
    ] {
        let random = Random::new(3, recipe);
        for errors in [Errors::Classic, Errors::Clustered] {
            let bits = |team: &Team<'_>| format!("{:?}", random.assess(team, errors));
            let alone = bits(&Team::alone());
            assert!(on_ranks(3, bits).iter().all(|it| *it == alone));
        }
    }
}
