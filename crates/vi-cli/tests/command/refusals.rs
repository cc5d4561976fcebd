use crate::harness::*;

#[test]
fn bad_input_is_named_with_its_place() {
    let desk = Desk::new();
    desk.write("stray.csv", desk.read("orthodont.csv").replacen("25.0,10", "25.0,ten", 1));
    desk.write("twice.csv", "y,a,b\n1,1,2\n3,2,4\n2,3,6\n5,4,8\n");
    desk.write("odd.csv", "y,big,sigma\n1,1e200,a\n2,-1e200,b\n4,2e200,a\n3,0,b\n");
    for (line, words) in [
        ("regress distance~agee orthodont.csv", &["agee", "`age`"][..]),
        ("regress distance~age stray.csv", &["line 3", "ten"]),
        ("regress distance~age orthodont.csv --family poisson", &["distance", "line "]),
        ("regress distance~age orthodont.csv --family bernoulli", &["distance"]),
        ("regress distance~(age|) orthodont.csv", &["position"]),
        ("regress y~a+b twice.csv", &["collinear", "`b`", "`a`", "--allow-collinear"]),
        ("regress y~a+b twice.csv --allow-collinear --prior-coef flat", &["proper"]),
        ("regress y~big odd.csv", &["`big`", "rescale"]),
        ("regress big~y odd.csv", &["`big`", "rescale"]),
        ("mixture odd.csv -k 2 --columns big --model lognormal", &["big", "rescale"]),
        ("regress y~(1|sigma) odd.csv", &["`sigma`", "another name"]),
        ("regress y~a absent.csv", &["absent.csv"]),
        ("regress y~a twice.csv --holdout geyser.csv", &["geyser.csv"]),
        ("regress y~a twice.csv --out twice.csv", &["cannot write twice.csv"]),
        ("mixture twice.csv -k 5", &["`-k` is 5"]),
        ("mixture orthodont.csv -k 2", &["Subject", "--columns"]),
        ("factor geyser.csv -k 1", &["line 2", "duration", "counts"]),
        ("predict twice.csv twice.csv", &["as a fit"]),
    ] {
        desk.refuses(line, words);
    }
    assert_eq!(
        desk.json("regress y~a+b twice.csv --allow-collinear --method cavi")["rows_used"],
        4
    );
}

#[test]
fn a_combination_without_an_algorithm_names_those_with_one() {
    let desk = Desk::new();
    let epil = "regress y~lbase+(1|subject) epil.csv --family poisson";
    desk.refuses(&format!("{epil} --method cavi"), &["--method auto", "--method gva"]);
    desk.refuses(
        &format!("{epil} --method gva --prior-coef normal:0,1"),
        &["no prior", "--method advi"],
    );
    desk.refuses(&format!("{epil} --prior-coef ard"), &["gaussian"]);
    let growth = format!("regress {GROWTH} orthodont.csv");
    for (flags, words) in [
        ("--method gva", &["--method cavi"][..]),
        ("--method cavi --prior-scale half-normal:1", &["inv-gamma"]),
        ("--method cavi --batch-size 9", &["--batch-size", "--method advi"]),
        ("--prior-coef normal:0,-1", &["SD above 0"]),
        ("--prior-scale uniform:2,1", &["LO < HI"]),
        ("--prior-scale half-normal:nan", &["numbers"]),
        ("--threads 0", &["from 1"]),
        ("--resume", &["--out"]),
    ] {
        desk.refuses(&format!("{growth} {flags}"), words);
    }
    desk.refuses("mixture geyser.csv -k 2 --model lognormal --method cavi", &["--method advi"]);
    desk.refuses("mixture geyser.csv -k 2 --model unit --method advi", &["cavi", "svi"]);
    desk.refuses("mixture geyser.csv -k 2 --device wgpu", &["--method advi"]);
    desk.refuses("topics geyser.csv -k 2 --device wgpu", &["cpu"]);
}

#[test]
fn no_input_is_overwritten() {
    let desk = Desk::new();
    desk.run("mixture geyser.csv -k 2 --out fit");
    desk.refuses("mixture fit/draws.csv -k 2 --out fit", &["overwrite"]);
    desk.refuses("report fit/fit.json -o fit/../fit/fit.json", &["overwrite"]);
}

#[test]
fn help_has_examples_and_completions_have_the_flags() {
    let desk = Desk::new();
    for command in ["regress", "mixture", "factor", "topics", "predict", "report"] {
        assert!(desk.run(&format!("{command} --help")).0.contains(&format!("\n  elbo {command} ")));
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(desk.run(&format!("completions {shell}")).0.contains("prior-scale"));
    }
}
