//! A formula on the first line, and on the rest a table or a stored design.

#![no_main]

use vi_data::{Design, Formula, ReadOptions, Source, Table};
use vi_stats::Family;

const TABLE: &str =
    "y,x,z,a,b,g\n0,1.5,3,u,p,1\n1,2,0,v,p,1\n1,NA,-1,w,q,2\n0,4,7,u,q,2\n1,9,2,w,p,3\n";

fn read(text: &str) -> Option<Table> {
    Table::read(&Source::new("fuzz", text.into()).ok()?, &ReadOptions::default()).ok()
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
    let fixed = read(TABLE).expect("the fixed table is sound");
    if let Ok(stored) = serde_json::from_str::<Design>(rest) {
        let _ = (stored.rows(&fixed), stored.predictors(&fixed), stored.response_levels());
    }
    let Ok(formula) = Formula::parse(first) else { return };
    Formula::parse(&formula.to_string()).expect("a formula reads back");
    let family = [Family::Gaussian, Family::Logit, Family::Poisson][text.len() % 3];
    for table in read(rest).iter().chain([&fixed]) {
        let Ok((design, rows)) = Design::new(&formula, table, family) else { continue };
        let stored = serde_json::to_string(&design).expect("a design can be stored");
        let design: Design = serde_json::from_str(&stored).expect("a design reads back");
        let again = design.rows(table).expect("the fitted rows suit their design");
        assert_eq!(again.kept, rows.kept);
        assert_eq!(again.data.matrix(), rows.data.matrix());
        let _ = (design.predictors(table), design.rows(&fixed));
    }
});
