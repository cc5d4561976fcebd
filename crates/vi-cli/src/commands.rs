//! Each command: its flags into the library, and the result out.

use std::ops::ControlFlow;

use elbo::internal::{CHECKPOINT, printable};
use elbo::{
    Effect, Error, FactorModel, Fitted, MixtureModel, PredictOptions, Regression, Team, TopicModel,
};
use serde::Serialize;
use serde_json::Value;

use crate::args::{
    Compare, Effects, Factor, Fitting, Mixture, Predict, Regress, Report, Topics, chosen,
};
use crate::console;
use crate::terminal::{Terminal, use_threads};

type Result<T = ()> = std::result::Result<T, Error>;

/// Gives `model` the flags that every fit has, makes the fit, and shows it.
macro_rules! fit {
    ($name:literal, $args:expr, $team:expr, $model:ident, $input:expr, $fit:expr) => {{
        let (flags, terminal) = (&$args.fitting, Terminal::new($args.fitting.threads, $team));
        let mut $model = $model
            .seed(flags.seed)
            .device(flags.device)
            .batch_size(flags.batch_size)
            .max_iterations(flags.max_iterations)
            .restarts(flags.restarts)
            .draws(flags.draws)
            .resume(flags.resume)
            .pictures(flags.out.is_some())
            .identity(identity($name, $args))
            .monitor(terminal);
        if let Some(adapter) = &flags.adapter {
            $model = $model.adapter(adapter);
        }
        if let Some(folder) = &flags.out {
            $model = $model.checkpoint(folder);
        }
        if let Some(path) = &flags.holdout {
            $model = $model.holdout($input(path));
        }
        let fit: Option<Fitted> = $fit?;
        // The progress bar goes with it.
        drop($model);
        fit.map_or(Ok(()), |fit| show(&fit, flags))
    }};
}

pub fn regress(args: &Regress, team: &Team) -> Result {
    let model = Regression::new(&args.formula)
        .family(elbo::design::AnyFamily::named(args.family.value)?)
        .method(args.method.value)
        .guide(chosen(args.guide))
        .effort(args.effort)
        .levels(&args.levels)
        .loo(args.loo)
        .check(args.check)
        .allow_collinear(args.allow_collinear);
    let model = args.prior_coef.clone().into_iter().fold(model, Regression::coefficient_prior);
    let model = args.prior_scale.clone().into_iter().fold(model, Regression::scale_prior);
    let model = args.prior.iter().fold(model, |model, own| model.prior(&own.name, own.prior));
    let model = args.weights.iter().fold(model, |model, column| model.weights(column));
    let input = |path| args.reading.input(path);
    fit!("regress", args, team, model, input, model.fit_among(input(&args.data), team))
}

pub fn mixture(args: &Mixture, team: &Team) -> Result {
    let model = MixtureModel::new(args.k.first)
        .up_to(args.k.last)
        .columns(&args.columns)
        .model(chosen(args.model))
        .method(chosen(args.method).unwrap_or_default())
        .paper_priors(args.paper_priors);
    let input = |path| args.reading.input(path);
    fit!("mixture", args, team, model, input, model.fit_among(input(&args.data), team))
}

pub fn factor(args: &Factor, team: &Team) -> Result {
    let model = FactorModel::new(args.k.first)
        .up_to(args.k.last)
        .method(chosen(args.method).unwrap_or_default())
        .model(args.model.value)
        .columns(&args.columns)
        .paper_priors(args.paper_priors)
        .image_width(args.image_width);
    let input = |path| args.reading.input(path).format(args.format.format());
    fit!("factor", args, team, model, input, model.fit_among(input(&args.data), team))
}

pub fn topics(args: &Topics, team: &Team) -> Result {
    let input = |path| args.reading.input(path).format(args.format.format());
    let model = TopicModel::new(args.k.first)
        .up_to(args.k.last)
        .method(chosen(args.method).unwrap_or_default())
        .keep_stop_words(args.keep_stop_words)
        .min_count(args.min_count);
    let model = args.vocab.iter().fold(model, |model, path| model.vocabulary(input(path)));
    fit!("topics", args, team, model, input, model.fit_among(input(&args.corpus), team))
}

pub fn devices() -> Result {
    const LACKING: &str = "not in this build; install elbo with the Cargo feature of that name";
    let ndarray = elbo::Device::NdArray.scope(|| "f64, on the CPU").unwrap_or(LACKING);
    let adapters = match elbo::Adapter::all() {
        Err(_) => vec![LACKING.into()],
        Ok(all) if all.is_empty() => {
            vec!["no adapter; install a Vulkan, Metal or DirectX 12 driver".into()]
        }
        Ok(all) => all
            .iter()
            .zip(1..)
            .map(|(adapter, number)| format!("f32, --adapter {number}: {adapter}"))
            .collect(),
    };
    console::print(|out| {
        writeln!(out, "cpu      f64, the default\nndarray  {ndarray}")?;
        adapters.iter().try_for_each(|line| writeln!(out, "wgpu     {}", printable(line)))
    })
}

pub fn stan(args: &crate::args::Stan, team: &Team) -> Result {
    let input = elbo::Input::from;
    let model = elbo::StanModel::new(&args.model)
        .method(args.method.value)
        .guide(chosen(args.guide))
        .effort(args.effort);
    let model = args.init.iter().fold(model, |model, path| model.init(path));
    let data = match &args.data {
        Some(path) => input(path),
        None => elbo::data::Source::new("the empty data set", b"{}".into())?.into(),
    };
    fit!("stan", args, team, model, input, model.fit(data).map(Some))
}

pub fn predict(args: &Predict) -> Result {
    use_threads(args.threads)?;
    let data = args.reading.input(&args.data).format(args.corpus.format());
    let (terminal, mut is_first, mut printed) = (Terminal::default(), true, Ok(()));
    let options = PredictOptions::new(args.quantity.value)
        .population(args.population)
        .all_draws(args.all_draws)
        .top(args.top)
        .weights(args.weights);
    Fitted::open(&args.fit)?.predict_in_pieces(data, options, &terminal, |piece| {
        printed = console::write(|out| match std::mem::take(&mut is_first) {
            true => piece.write_csv(out),
            false => piece.append_csv(out),
        });
        if printed.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    console::unless_closed(printed)
}

pub fn effects(args: &Effects) -> Result {
    use_threads(args.threads)?;
    let effect = Effect::of(&args.of).population(args.population);
    let effect = args.by.iter().fold(effect, |effect, column| effect.by(column));
    let effect = args.weights.iter().fold(effect, |effect, column| effect.weights(column));
    let data = args.reading.input(&args.data);
    let effects = Fitted::open(&args.fit)?.effects_heard(data, &effect, &Terminal::default())?;
    console::print(|out| effects.write_csv(out))
}

pub fn compare(args: &Compare) -> Result {
    let names = Vec::from_iter(args.fits.iter().map(|path| printable(&path.display().to_string())));
    let fits = args.fits.iter().map(Fitted::open).collect::<Result<Vec<_>>>()?;
    let comparison = elbo::compare(names.iter().map(String::as_str).zip(&fits))?;
    comparison.warnings.iter().for_each(|warning| console::say("warning", warning));
    console::print(
        |out| if args.json { comparison.write_json(out) } else { write!(out, "{comparison}") },
    )
}

pub fn report(args: &Report) -> Result {
    let fit = Fitted::open(&args.fit)?;
    match args.output.as_os_str() == "-" {
        true => console::print(|out| out.write_all(fit.report().html().as_bytes())),
        false => fit.save_report(&args.output),
    }
}

/// Prints the result and saves it. Neither is given up because the other failed.
fn show(fit: &Fitted, flags: &Fitting) -> Result {
    let written = flags.out.iter().try_for_each(|folder| {
        fit.save(folder)?;
        if folder.join(CHECKPOINT).exists() {
            console::say("note", "run the same command with --resume to go on");
        }
        Ok(())
    });
    written.and(console::print(|out| match flags.json {
        true => fit.write_json(out),
        false => write!(out, "{}", fit.table(flags.all, "--all")),
    }))
}

/// The flags that decide the result. Those that are not set are left out, so that adding one to a
/// later release does not orphan this one's checkpoints.
fn identity(command: &str, args: &impl Serialize) -> String {
    fn prune(value: &mut Value) -> bool {
        match value {
            Value::Object(fields) => {
                fields.retain(|_, field| prune(field));
                fields.sort_keys();
                !fields.is_empty()
            }
            Value::Array(items) => !items.is_empty(),
            Value::Null | Value::Bool(false) => false,
            _ => true,
        }
    }
    let mut flags = serde_json::to_value(args).unwrap_or_default();
    prune(&mut flags);
    format!("{command} {flags}")
}
