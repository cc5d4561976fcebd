use crate::harness::*;

#[test]
fn every_mixture_finds_planted_clusters() {
    let desk = Desk::new();
    desk.write_clusters("train.csv", 1);
    desk.write_clusters("test.csv", 2);
    desk.write("new.csv", "y,id,x\n0,a,0\n4,b,8\n1,c,\n");
    for flags in [
        "--restarts 2",
        "--model normal",
        "--model full",
        "--model full --batch-size 100",
        "--model unit",
        "--batch-size 100",
        "--model unit --method svi",
        "--model lognormal",
        "--method advi --batch-size 200 --restarts 2",
    ] {
        let fit =
            desk.json(&format!("mixture train.csv -k 2 --holdout test.csv --out fit {flags}"));
        let (header, rows) = desk.predict("fit new.csv");
        assert_eq!(header, "log_density,component");
        for (row, x) in [(0, 0.0), (1, 8.0)] {
            let k = rows[row][1];
            assert_near(figure(&fit, &format!("mean[{k},x]"), "mean"), x, 0.25);
            assert_near(figure(&fit, &format!("sd[{k},y]"), "mean"), 1.0, 0.15);
            assert_near(figure(&fit, &format!("weight[{k}]"), "mean"), 0.5, 0.02);
            // -ln 4π.
            assert_near(rows[row][0], -2.531, 0.2);
        }
        assert!(rows[2][0].is_nan());
        assert_near(fit["heldout_log_predictive"].as_f64().unwrap(), -3.531, 0.12);
    }
}

#[test]
fn factorisations_fill_in_cells_and_rows() {
    let desk = Desk::new();
    desk.write_products("train.csv", |i, j| (i + j) % 6 != 0);
    desk.write_products("test.csv", |i, j| (i + j) % 6 == 0);
    desk.write("new.csv", "a,b,c,d,e\n40,60,,100,120\n60,90,120,150,180\n");
    for flags in [
        "-k 1",
        "-k 1 --batch-size 4",
        "-k 1 --method advi",
        "-k 2 --model dirichlet-exponential --batch-size 6",
    ] {
        let fit = desk.json(&format!("factor train.csv --holdout test.csv --out fit {flags}"));
        // A Poisson near 70 gives its own mean a log probability of about -3.
        assert_near(fit["heldout_log_predictive"].as_f64().unwrap(), -3.1, 0.5);
        assert_eq!((&fit["rows_used"], &fit["factors"][0]["top"][0]), (&12.into(), &"e".into()));
        let (header, rows) = desk.predict("fit new.csv");
        assert_eq!(header, "a,b,c,d,e");
        assert_near(rows[0][2], 80.0, 6.0);
    }
    let by_rows = desk.json("factor train.csv -k 1 --holdout new.csv");
    assert_near(by_rows["heldout_log_predictive"].as_f64().unwrap(), -3.4, 0.4);
}

#[test]
fn topics_come_from_text_and_from_ldac() {
    let desk = Desk::new();
    desk.write_documents("news.txt");
    desk.write("new.txt", "cat cat dog cat zebra\ntax bank tax law\n");
    for method in ["cavi", "svi"] {
        let fit = desk
            .json(&format!("topics news.txt -k 2 --method {method} --holdout news.txt --out fit"));
        let pets = usize::from(fit["topics"][1]["top"][0] == "cat");
        assert_eq!(
            (&fit["topics"][pets]["top"][0], &fit["topics"][1 - pets]["top"][0]),
            (&"cat".into(), &"tax".into())
        );
        assert_near(figure(&fit, &format!("topic[{},cat]", pets + 1), "mean"), 0.5, 0.02);
        assert!(fit["heldout_log_predictive"].as_f64().unwrap() > -1.5);
        let (header, rows) = desk.predict("fit new.txt");
        assert_eq!(header, "topic1,topic2");
        assert_near(rows[0][pets], 4.5 / 5.0, 0.02);
        assert_near(rows[1][pets], 0.5 / 5.0, 0.02);
    }
    desk.write("news.ldac", "2 0:5 1:2\n2 2:4 3:1\n".repeat(10));
    desk.write("news.vocab", "cat\ndog\ntax\nlaw\n");
    let table = desk.run("topics news.ldac -k 2 --vocab news.vocab --out fit").0;
    assert!(table.contains("cat, dog") && table.contains("tax, law"), "{table}");
    assert_eq!(desk.predict("fit news.ldac").1.len(), 20);
}

#[cfg(feature = "ndarray")]
#[test]
fn a_device_runs_the_default_fit_and_advi() {
    let desk = Desk::new();
    for (flags, verdict) in [("", "reliable"), (" --method advi", "unchecked")] {
        let fit = desk.json(&format!("regress distance~age orthodont.csv --device ndarray{flags}"));
        assert!(fit["method"].as_str().unwrap().contains("on ndarray"));
        assert_eq!(fit["verdict"], verdict);
        // Least squares.
        assert_near(figure(&fit, "age", "mean"), 0.6602, 0.02);
    }
}

#[test]
fn devices_and_adapters_are_listed() {
    let desk = Desk::new();
    let listed = desk.run("devices").0;
    assert!(listed.starts_with("cpu ") && listed.contains("\nndarray "), "{listed}");
    assert_eq!(listed.contains("--adapter 1: "), cfg!(feature = "wgpu"), "{listed}");
    desk.refuses("regress distance~age orthodont.csv --adapter 1", &["--device wgpu"]);
    let remedy = if cfg!(feature = "wgpu") { "give 1 for" } else { "Cargo feature `wgpu`" };
    desk.refuses("regress distance~age orthodont.csv --device wgpu --adapter abacus", &[remedy]);
}

fn desk_with(input: &str) -> Desk {
    let desk = Desk::new();
    std::fs::copy(in_crate(&format!("fixtures/faults/{input}")), desk.path(input)).unwrap();
    desk
}

#[test]
fn far_clusters_keep_their_sds_and_the_priors_are_stated() {
    let desk = desk_with("far-clusters.csv");
    for flags in ["--model diagonal", "--model normal", "--batch-size 20", "--method advi"] {
        let fit = desk.json(&format!("mixture far-clusters.csv -k 2 {flags}"));
        assert_near(figure(&fit, "sd[1,x]", "mean"), 1.0, 0.02);
        assert_near(figure(&fit, "sd[2,x]", "mean"), 1.0, 0.02);
        // The values run from -1.5 to 101.5, and each cluster's sd is 1 with the divisor n.
        assert_eq!(fit["priors"][3], "x: w = 206, s = 1.01");
    }
}

#[test]
fn only_the_papers_priors_order_the_weights() {
    let desk = desk_with("rank-two.csv");
    for model in ["gamma-poisson", "gamma-poisson --method advi", "dirichlet-exponential"] {
        desk.run(&format!("factor rank-two.csv -k 2 --model {model} --out fit"));
        let rows = desk.predict("fit rank-two.csv").1;
        for (&found, count) in rows[4].iter().zip([0.0, 20.0, 80.0, 200.0, 120.0, 40.0, 0.0]) {
            assert_near(found, count, 1.5);
        }
    }
    let paper = desk.json("factor rank-two.csv -k 2 --paper-priors");
    assert_eq!(paper["priors"][0], "theta ~ gamma(1, 1), increasing along each row");
    let theta = |row, k| figure(&paper, &format!("theta[{row},{k}]"), "mean");
    assert!((1..=25).all(|row| theta(row, 1) < theta(row, 2)));
}
