//! `[[outputs]]`: quantities that are derived from a fit.

use serde_json::json;

use crate::support::{Folder, bits, close, has, number};

/// The least-squares line is 1.1 + 1.1·t.
const LINE: &str = r#"
data = { t = [0, 1, 2, 3], y = [1, 3, 2, 5] }
parameters = { a = {}, b = {} }
[[residuals]]
name = "fit"
for = "i in 0..4"
observed = "y[i]"
predicted = "a + b * t[i]"
"#;

const OUTPUTS: &str = r#"
[[outputs]]
name = "total"
observed = "sum(y[i] for i in 0..4)"
predicted = "sum(a + b * t[i] for i in 0..4)"
[[outputs]]
name = "some"
for = "k in 0..50000"
if = "k % 20000 == 10"
predicted = "b * k"
[[outputs]]
name = "many"
for = "k in 0..10001"
predicted = "a + k"
"#;

#[test]
fn outputs_are_stored_and_predicted_but_never_fitted() {
    let folder = Folder::with_model(&format!("{LINE}{OUTPUTS}"));
    folder.write("plain.toml", LINE);
    let solve = "solve model.toml --output fit.h5";
    let summary = folder.run(&format!("{solve} --json")).exits(0).json();
    assert_eq!(
        bits(&summary),
        bits(&folder.run("solve plain.toml --json").json())
    );
    let outputs = &summary["outputs"];
    close(number(&outputs["total"]["predicted"]), 11.0, 1e-12);
    assert_eq!(outputs["total"]["observed"], json!(11.0));
    close(
        number(&outputs["some"]["predicted"][2]),
        1.1 * 40010.0,
        1e-12,
    );
    assert_eq!(summary["skipped_outputs"], json!(["many"]));
    assert_eq!(
        &folder.run_on(3, &format!("{solve} --json")).json()["outputs"],
        outputs
    );
    has(
        &folder.run(solve).stdout,
        &["some[k=20010]", "outputs skipped", "many"],
    );

    let stored = folder.result("fit.h5").outputs;
    assert_eq!(
        [stored[0].name_of(0), stored[1].name_of(1)],
        ["total", "some[k=20010]"]
    );
    folder.run("export fit.h5 some --output some.csv").exits(0);
    let table = String::from_utf8(folder.read("some.csv")).unwrap();
    assert!(
        table.starts_with("k,predicted") && table.lines().count() == 4,
        "{table}"
    );

    folder
        .run("predict model.toml --from fit.h5 --output forecast.h5")
        .exits(0);
    let forecast = |path| folder.dataset("forecast.h5", path).1;
    assert_eq!(forecast("/predicted/some"), stored[1].predicted);
    assert_eq!(forecast("/observed/total"), [11.0]);
    close(forecast("/predicted/many")[10000], 10001.1, 1e-12);
}

#[test]
fn a_fault_in_an_output_is_told_before_the_solve() {
    for (block, words) in [
        ("name = 'late'", "an output needs `predicted`"),
        ("predicted = 'c'", "unknown name `c`"),
        ("predicted = 'y[7]'", "y[7]"),
        ("predicted = 'a'\nweight = '2'", "weight"),
        ("name = 'fit'\npredicted = 'a'", "is a residual block"),
        ("name = 'b'\npredicted = 'a'", "is a parameter"),
    ] {
        let folder = Folder::with_model(&format!("{LINE}[[outputs]]\n{block}"));
        let run = folder
            .run("solve model.toml")
            .fails(2, &["model.toml", words]);
        assert_eq!(run.stdout, "");
    }
}
