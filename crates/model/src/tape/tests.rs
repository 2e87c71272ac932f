//! The kernels against libm, and the instruction sets against each other.

use bytemuck::cast_slice;
use enlsip_sparse::{LANES, Lanes, Order};
use pulp::Arch;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::kernels::map_on;
use super::{Column, Expression, Goal, Input, Machine, Op, Program, Purpose};
use crate::document::LossKind;

const SPECIAL: [f64; 17] = [
    0.0,
    1.0,
    2.0,
    3.0,
    0.5,
    1e-310,
    5e-324,
    1e-17,
    37.0,
    709.7,
    709.8,
    745.0,
    746.0,
    1e15,
    f64::MAX,
    f64::INFINITY,
    f64::NAN,
];

/// An operation, an independent version of it, and the ulps by which they may differ.
type Case = (Op, fn(f64, f64) -> f64, u64);

const CASES: [Case; 11] = [
    (Op::Exp, |a, _| libm::exp(a), 1),
    (Op::Log, |a, _| libm::log(a), 1),
    (Op::Log1p, |a, _| libm::log1p(a), 1),
    (Op::Sin, |a, _| libm::sin(a), 1),
    (Op::Cos, |a, _| libm::cos(a), 1),
    (Op::Pow, libm::pow, 1),
    (Op::Sqrt, |a, _| libm::sqrt(a), 0),
    (Op::Atan2, libm::atan2, 0),
    // These references round three times or more themselves.
    (Op::Tanh, |a, _| libm::tanh(a), 4),
    (
        Op::Softplus,
        |a, _| a.max(0.0) + libm::log1p(libm::exp(-a.abs())),
        4,
    ),
    (
        Op::Sigmoid,
        |a, _| libm::exp(a.min(0.0)) / (1.0 + libm::exp(-a.abs())),
        4,
    ),
];

/// The portable path, and each other that this processor has.
fn instruction_sets() -> Vec<Arch> {
    let mut all = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    all.extend(pulp::x86::V3::try_new().map(Arch::V3));
    all
}

fn rows(values: &[f64]) -> Vec<Lanes> {
    let row = |chunk: &[f64]| Lanes(std::array::from_fn(|lane| chunk[lane % chunk.len()]));
    values.chunks(LANES).map(row).collect()
}

/// All pairs of special values of both signs, and random ones of many sizes.
fn arguments() -> [Vec<Lanes>; 2] {
    let special = || SPECIAL.into_iter().flat_map(|value| [value, -value]);
    let mut pairs: Vec<_> = special()
        .flat_map(|a| special().map(move |b| (a, b)))
        .collect();
    let mut random = SmallRng::seed_from_u64(1);
    for size in [1e-9, 0.01, 1.0, 3.0, 40.0, 750.0, 1e6, 2e9, 1e100] {
        for _ in 0..4000 {
            let exponent: f64 = random.random_range(-4.0..4.0);
            let exponent = [exponent, exponent.round(), 17.0 * exponent][pairs.len() % 3];
            pairs.push((size * random.random_range(-1.0..1.0), exponent));
        }
    }
    let (a, b): (Vec<f64>, Vec<f64>) = pairs.into_iter().unzip();
    [rows(&a), rows(&b)]
}

fn apply(arch: Arch, op: Op, [a, b]: &[Vec<Lanes>; 2]) -> Vec<f64> {
    let mut result = vec![Lanes::ZERO; a.len()];
    map_on(arch, op, &mut result, [a, b, a]);
    cast_slice(&result).to_vec()
}

fn bits(values: &[f64]) -> Vec<Option<u64>> {
    values
        .iter()
        .map(|value| (!value.is_nan()).then(|| value.to_bits()))
        .collect()
}

#[test]
fn elementary_functions_agree_with_libm() {
    let arguments = arguments();
    let [a, b] = [0, 1].map(|side| cast_slice::<_, f64>(&arguments[side]));
    for (op, reference, ulps) in CASES {
        for (at, ours) in apply(Arch::new(), op, &arguments).into_iter().enumerate() {
            let theirs = reference(a[at], b[at]);
            let near = ours.to_bits().abs_diff(theirs.to_bits()) <= ulps;
            let both_nan = ours.is_nan() && theirs.is_nan();
            assert!(
                near || both_nan,
                "{op:?}({:e}, {:e}) = {ours:e}, not {theirs:e}",
                a[at],
                b[at]
            );
        }
    }
}

#[test]
fn whole_arithmetic_is_exact() {
    for a in -40_i32..40 {
        for b in (-9_i32..10).filter(|&b| b != 0) {
            let quotient = if b > 0 {
                a.div_euclid(b)
            } else {
                (-a).div_euclid(-b)
            };
            let arguments = [a.into(), b.into(), 0.0];
            assert_eq!(Op::FloorDiv.of(arguments), f64::from(quotient));
            assert_eq!(Op::Rem.of(arguments), f64::from(a - quotient * b));
            let power = i64::from(a).pow(b.unsigned_abs()) as f64;
            assert_eq!(Op::Pow.of([a.into(), b.abs().into(), 0.0]), power);
        }
    }
    assert_eq!(Op::FloorDiv.of([1.0, 0.1, 0.0]), 9.0);
}

#[test]
fn every_instruction_set_gives_the_same_bits_for_each_operation() {
    let arguments = arguments();
    let plain = [
        Op::Add,
        Op::Sub,
        Op::Mul,
        Op::Div,
        Op::FloorDiv,
        Op::Rem,
        Op::Min,
        Op::Max,
        Op::Equal,
        Op::NotEqual,
        Op::Less,
        Op::LessOrEqual,
        Op::Select,
        Op::Abs,
        Op::Erf,
    ];
    for op in CASES.map(|case| case.0).into_iter().chain(plain) {
        let portable = bits(&apply(Arch::Scalar, op, &arguments));
        for arch in instruction_sets() {
            assert!(
                bits(&apply(arch, op, &arguments)) == portable,
                "{op:?} on {arch:?}"
            );
        }
    }
}

fn random_program(random: &mut SmallRng) -> Program {
    let mut graph = Expression::new();
    let operands = [0, 1, 2].map(|number| graph.input(Input::Uniform(number)));
    let streams = [(0, true), (1, false)]
        .map(|(number, single)| graph.input(Input::Stream { number, single }));
    let mut nodes = [&operands[..], &streams[..]].concat();
    for _ in 0..24 {
        let (a, b) = (
            nodes[nodes.len() - 1],
            nodes[random.random_range(0..nodes.len())],
        );
        let node = match random.random_range(0..8) {
            choice @ 0..4 => graph.binary([Op::Add, Op::Sub, Op::Mul, Op::Max][choice], b, a),
            choice => graph.unary(
                [Op::Softplus, Op::Sin, Op::Tanh, Op::Sigmoid][choice - 4],
                a,
            ),
        };
        nodes.push(node);
    }
    let (mask, plain) = (streams[0], nodes[nodes.len() - 1]);
    let root = graph.robust(LossKind::Cauchy, 2.0, plain);
    Program::new(
        graph,
        root,
        &operands,
        Purpose::Residual { mask, plain },
        &mut 100_000,
    )
}

#[test]
fn tapes_give_the_same_bits_on_every_instruction_set_and_at_every_order() {
    let mut random = SmallRng::seed_from_u64(2);
    for depth in 1..=64 {
        let program = random_program(&mut random);
        let mut numbers = |count: usize| -> Vec<f64> {
            (0..count * LANES)
                .map(|_| random.random_range(-2.0..2.0))
                .collect()
        };
        let (uniforms, doubles) = (rows(&numbers(3)), rows(&numbers(depth)));
        let reading = |value: f64| if value > 1.5 { f32::NAN } else { value as f32 };
        let singles: Vec<_> = rows(&numbers(depth))
            .iter()
            .map(|row| row.0.map(reading))
            .collect();
        let run = |arch, order| {
            let mut machine = Machine::new(&program, Goal::Derivatives(order), depth).on(arch);
            let streams = [Column::Single(&singles), Column::Double(&doubles)];
            let (outputs, sums) = machine.run(depth, |at| uniforms[at], |at| streams[at]);
            bits(cast_slice(&[outputs, sums].concat()))
        };
        let full = run(Arch::Scalar, Order::Curvature);
        assert!(
            full.iter().all(Option::is_some),
            "a missing reading leaves a NaN"
        );
        for arch in instruction_sets() {
            for order in [Order::Values, Order::Jacobian, Order::Curvature] {
                assert!(full.starts_with(&run(arch, order)), "{order:?} on {arch:?}");
            }
        }
    }
}
