//! What compiling finds: parameters, patterns, the order of constraints, and names.

use enlsip_model::Model;

use crate::memory::Memory;
use crate::support::{document, load, residual};

fn compile(text: &str, data: &Memory) -> Model {
    Model::compile(&document(text), Some(data)).unwrap()
}

#[test]
fn starts_and_bounds_take_every_form() {
    let data = Memory::default().with("column", &[2, 1], |at| [7.0, f64::INFINITY][at]);
    let data = data
        .with("turned", &[3, 2], |at| at as f64)
        .with("n", &[1, 1], |_| 2.0);
    let model = compile(
        "[data]\ncolumn = '/column'\nn = '/n'\npi = 3\nturned = { path = '/turned', transpose = true }
         [sizes]\nN = 'n'\nK = 'size(turned, 1) * 10^0'
         [parameters]
         a = { shape = ['N'], start = [1, 2], lower = '-pi', upper = 'column' }
         b = { shape = ['N', 'K'], start = 'turned', index = ['i', 'j'], upper = '10 * i + j' }
         spare = {}
         [[residuals]]\nexpr = 'a[0] + a[1] + b[0, 0]'",
        &data,
    );
    let none = f64::INFINITY;
    assert_eq!(model.sizes(), [("N".to_owned(), 2), ("K".to_owned(), 3)]);
    assert_eq!(model.start(), [1.0, 2.0, 0.0, 2.0, 4.0, 1.0, 3.0, 5.0, 0.0]);
    assert_eq!(model.bounds().lower()[..3], [-3.0, -3.0, -none]);
    assert_eq!(
        model.bounds().upper(),
        [7.0, none, 0.0, 1.0, 2.0, 10.0, 11.0, 12.0, none]
    );
    assert_eq!(model.describe_parameter(6).unwrap(), "b[1, 1]");
    assert_eq!(model.describe_parameter(9), None);
    let [some, all] = model.warnings() else {
        panic!("{:?}", model.warnings())
    };
    assert!(some.contains("5 elements of `b`") && all.contains("`spare`"));
}

#[test]
fn equalities_come_first_and_each_constraint_has_a_name() {
    let text = residual(
        3,
        "name = 'fit'\nfor = 'i in 1..3, j in 0..i'\nexpr = 'x[j]'
         [[constraints]]\nname = 'band'\nfor = 'i in 1..3'\nexpr = '0 <= x[i] <= 10 * i'
         [[constraints]]\nfor = 'i in 0..3, j in 0..3'\nif = 'j == i + 1'\nexpr = 'x[j] == x[i]'",
    );
    let loaded = load(&text, &Memory::default());
    let (model, x) = (&loaded.model, [1.0, 2.0, 4.0]);
    assert_eq!(
        loaded.constraints(&x, &x).values,
        [1.0, 2.0, 2.0, 8.0, 4.0, 16.0]
    );
    assert_eq!(model.constraints().equalities(), 2);
    assert_eq!(
        model.describe_constraint(1).unwrap(),
        "constraints_1[i=1, j=2]"
    );
    assert_eq!(model.describe_constraint(5).unwrap(), "band[i=2] (upper)");
    assert_eq!(model.describe_row(2).unwrap(), "fit[i=2, j=1]");
    let [band, chain] = model.constraint_blocks() else {
        panic!()
    };
    assert_eq!(
        (band.positions(), band.sides(), &band.block().shape),
        (2..6, 2, &Some(vec![2]))
    );
    assert_eq!(
        (&chain.block().shape, chain.loop_indices()),
        (&None, vec![0, 1, 1, 2])
    );
}

#[test]
fn only_the_branch_taken_is_in_the_pattern() {
    let data = Memory::default().with("kind", &[2], |at| at as f64);
    let formula = "where(kind[i] == 0, x[0]^2, x[1] * x[i + 1])";
    let block = format!(
        "for = 'i in 0..2'\nexpr = '{formula}'\n[[constraints]]\nfor = 'i in 0..2'\nexpr = '{formula} == 1'"
    );
    let model = compile(
        &format!("[data]\nkind = '/kind'\n{}", residual(3, &block)),
        &data,
    );
    for pattern in [&model.groups().pattern, model.constraints().pattern()] {
        assert_eq!(pattern.rows().collect::<Vec<_>>(), [&[0][..], &[1, 2]]);
    }
}

#[test]
fn a_unit_is_one_group_only_if_its_rows_fill_its_pattern() {
    let groups = |loops: &str| {
        let block = format!("for = '{loops}'\nexpr = 'x[m] * x[50 + t % 40]'");
        compile(&residual(90, &block), &Memory::default())
            .groups()
            .rows
            .clone()
    };
    assert_eq!(groups("m in 0..50, t in 0..800"), [800; 50]);
    assert_eq!(groups("t in 0..800, m in 0..50"), [800; 50]);
    assert_eq!(groups("m in 0..50, t in 0..80"), [2; 2000]);
}

#[test]
fn one_long_loop_is_cut_into_many_groups() {
    let model = compile(
        &residual(2, "for = 'i in 0..10000000'\nexpr = 'x[0] + x[1] * i'"),
        &Memory::default(),
    );
    let rows = &model.groups().rows;
    assert!(rows.len() > 1000 && rows.iter().sum::<u64>() == 10_000_000);
}

#[test]
fn a_sum_passed_into_another_keeps_its_own_index() {
    let functions = "[functions]\n'spread(z)' = 'sum(k * z + x[k] for k in 0..3)'\n";
    let formula = "spread(sum(x[k] * k for k in 0..3))";
    let text = residual(
        3,
        &format!("expr = '{formula}'\n[[constraints]]\nexpr = '{formula} == 0'"),
    );
    let (loaded, x) = (
        load(&format!("{functions}{text}"), &Memory::default()),
        [1.0, 2.0, 4.0],
    );
    assert_eq!(loaded.residuals(&x, &x).values, [37.0]);
    assert_eq!(loaded.constraints(&x, &x).values, [37.0]);
}
