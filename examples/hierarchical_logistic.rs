//! Who used contraception in Bangladesh in 1988? A logistic regression with an effect for each
//! district, written as a closure: `use ~ age + urban + livch + (1|district)`.

use std::process::ExitCode;

use elbo::prelude::*;

fn main() -> ExitCode {
    vi_examples::run(|| {
        let survey = vi_examples::contraception()?;
        let used = survey.indicator("use", "Y")?;
        let (district, districts) = survey.levels("district")?;
        let names = ["(Intercept)", "age", "urbanY", "livch1", "livch2", "livch3+"];
        let columns = [
            vec![1.0; used.len()],
            survey.numbers("age")?,
            survey.indicator("urban", "Y")?,
            survey.indicator("livch", "1")?,
            survey.indicator("livch", "2")?,
            survey.indicator("livch", "3+")?,
        ];
        let row = |row: usize| columns.each_ref().map(|column| column[row]);
        let x = Data::from(Vec::from_iter((0..used.len()).map(row)));

        let model = Model::new(|m| {
            let beta = m.sample_n("beta", names.len(), Normal::new(0.0, 10.0));
            let sd = m.sample("sd(district)", HalfNormal::new(2.5));
            let effects = m.sample_n("district", districts.len(), Normal::new(0.0, sd));
            m.observe("use", BernoulliLogit::new(x.times(&beta) + effects.at(&district)), &used);
        })
        .with_labels("beta", names)
        .with_labels("district", districts.iter().map(|number| format!("district[{number}]")));

        println!("{}", model.fit()?);
        Ok(())
    })
}
