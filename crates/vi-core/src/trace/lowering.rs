//! From a recording to a graph of scalars, or to the reason that there is none.

use std::collections::BTreeMap;

use burn::tensor::{DType, TensorData};
use burn_ir::{
    ActivationOperationIr as Activation, BaseOperationIr as Base, BoolOperationIr as Logic,
    FloatOperationIr as Float, NumericOperationIr as Numeric, OperationIr, TensorId, TensorIr,
};
use rustc_hash::{FxHashMap, FxHashSet};

use super::operations::Step;
use super::traced::Origin;
use super::{Array, Graph, Obstacle, Term, Trace, Untraced};

/// The most elements in all of a trace's tensors.
const MOST_ELEMENTS: usize = 1 << 21;

/// Turns the arrays of a custom operation's inputs into that of its output.
pub(super) type Rule = Box<dyn FnOnce(&mut Graph, Vec<Array>) -> Option<Array>>;

/// Each of `outputs` has the name of its site. The limits on size are multiplied by `room`.
pub(super) fn lower(
    operations: &[OperationIr],
    data: &BTreeMap<TensorId, TensorData>,
    rules: Vec<Rule>,
    outputs: &[(String, TensorIr)],
    room: usize,
) -> Result<Trace, Untraced> {
    let operations =
        Vec::from_iter(operations.iter().filter(|one| !matches!(one, OperationIr::Init(_))));
    let fail = |obstacle: Obstacle, site| Untraced {
        operations: Some(operations.len()),
        ..obstacle.near(site)
    };
    let sizes = operations.iter().flat_map(|one| one.outputs()).map(|out| out.shape.num_elements());
    let sizes = sizes.chain(data.values().map(|constants| constants.shape().num_elements()));
    if sizes.fold(0, usize::saturating_add) > room * MOST_ELEMENTS {
        return Err(fail(Obstacle::TooLarge, None));
    }
    let (mut graph, mut rules) = (Graph::new(room), rules.into_iter());
    let mut arrays: FxHashMap<TensorId, Array> = FxHashMap::default();
    let (mut origins, mut has_branches) = (FxHashMap::default(), false);
    let array = |arrays: &FxHashMap<TensorId, Array>, tensor: &TensorIr| {
        arrays.get(&tensor.id).cloned().or_else(|| data.get(&tensor.id).map(constants))
    };
    for (position, &operation) in operations.iter().enumerate() {
        let stop = |obstacle| fail(obstacle, first_site_reached(&operations[position..], outputs));
        let lacking = || stop(Obstacle::Operation(name_of(operation)));
        let out = operation.outputs().next().ok_or_else(lacking)?;
        // They would round in ways that a program does not.
        if out.dtype.is_float() && out.dtype != DType::F64 {
            return Err(stop(Obstacle::NarrowFloats));
        }
        let inputs: Option<Vec<_>> =
            operation.inputs().map(|input| array(&arrays, input)).collect();
        let (inputs, first) = (inputs.ok_or_else(lacking)?, graph.suspects.len());
        graph.is_in_burn = out.dtype.is_float() && !matches!(operation, OperationIr::Custom(_));
        has_branches = has_branches || is_branch(operation, &inputs);
        let result = match operation {
            _ if !graph.has_room(0) => None,
            OperationIr::Custom(_) => rules.next().and_then(|rule| rule(&mut graph, inputs)),
            _ => Step { graph: &mut graph, inputs, shape: &out.shape }.lower(operation),
        };
        let result = result.filter(|result| result.terms.len() == out.shape.num_elements());
        let result = result
            .ok_or_else(|| if graph.is_full { stop(Obstacle::TooLarge) } else { lacking() })?;
        arrays.insert(out.id, result.reshaped(&out.shape));
        let inputs = operation.inputs().map(|input| input.id).collect();
        origins.insert(out.id, Origin { inputs, suspects: first..graph.suspects.len() });
    }
    graph.is_in_burn = false;
    let outputs = outputs.iter().map(|(site, output)| match array(&arrays, output) {
        Some(array) => Ok((output.id, array.terms.to_vec())),
        None => Err(Obstacle::OutsideTensor.near(Some(site))),
    });
    let (outputs, operations) = (outputs.collect::<Result<_, _>>()?, operations.len());
    Ok(Trace { graph, outputs, origins, has_branches, operations })
}

/// The first site that depends on the first of `operations`.
fn first_site_reached<'a>(
    operations: &[&OperationIr],
    outputs: &'a [(String, TensorIr)],
) -> Option<&'a str> {
    let mut reached = FxHashSet::default();
    let last = operations.iter().enumerate().find_map(|(position, operation)| {
        if position == 0 || operation.inputs().any(|input| reached.contains(&input.id)) {
            reached.extend(operation.outputs().map(|out| out.id));
        }
        operation
            .outputs()
            .filter(|out| reached.contains(&out.id))
            .find_map(|out| outputs.iter().find(|output| output.1.id == out.id))
    });
    last.map(|(site, _)| site.as_str())
}

/// `into_int` for `Float(F64, IntoInt(CastOpIr { .. }))`.
fn name_of(operation: &OperationIr) -> String {
    let written = format!("{operation:?}");
    let head = written.split('{').next().unwrap_or_default();
    let variant = head.rsplit('(').nth(1).and_then(|part| part.rsplit(' ').next()).unwrap_or(head);
    let words = variant
        .chars()
        .flat_map(|c| c.is_uppercase().then_some('_').into_iter().chain(c.to_lowercase()));
    words.skip(1).collect()
}

/// Whether `operation` lets a gradient through at some points and not at others.
fn is_branch(operation: &OperationIr, inputs: &[Array]) -> bool {
    use OperationIr::{BaseFloat, Bool, NumericFloat};
    let varies = |input: usize| !inputs[input].is_constant();
    match operation {
        // Any other filling only rejects a draw.
        BaseFloat(Base::MaskFill(op)) => {
            op.value.elem::<f64>().is_finite() && varies(1) && varies(0)
        }
        BaseFloat(Base::MaskWhere(_)) => varies(1) && (varies(0) || varies(2)),
        // A floor that only keeps an exponential above zero, as that of a simplex does.
        NumericFloat(_, Numeric::ClampMin(op)) if op.rhs.elem::<f64>() <= 1e-300_f64.ln() => false,
        NumericFloat(
            _,
            Numeric::ClampMin(_)
            | Numeric::ClampMax(_)
            | Numeric::Clamp(_)
            | Numeric::MaxDim(_)
            | Numeric::MinDim(_),
        )
        | OperationIr::Float(_, Float::Floor(_) | Float::Ceil(_) | Float::Trunc(_))
        | OperationIr::Activation(Activation::Relu(_))
        | Bool(Logic::IntoFloat(_) | Logic::IntoInt(_)) => varies(0),
        _ => false,
    }
}

fn constants(data: &TensorData) -> Array {
    match data.as_slice::<f64>() {
        Ok(values) => Array::new(data.shape(), values.iter().copied().map(Term::Constant)),
        Err(_) => Array::new(data.shape(), data.iter::<f64>().map(Term::Constant)),
    }
}
