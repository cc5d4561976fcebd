//! Burn's operations as arithmetic on terms. None means that one cannot be traced, or has no room.

use burn::tensor::Slice;
use burn_ir::{
    ActivationOperationIr as Activation, BaseOperationIr as Base, BoolOperationIr as Logic,
    FloatOperationIr as Float, IntOperationIr as Int, NumericOperationIr as Numeric, OperationIr,
    ScalarIr,
};

use super::array::Walk;
use super::functions::*;
use super::{Array, Graph, Term};

/// From this many quotients on, exact ones would take much of a small program's time.
const SHARED_DIVISOR: usize = 64;

/// One operation's tensors, in the order of its fields, and the shape of its result.
pub(super) struct Step<'a> {
    pub graph: &'a mut Graph,
    pub inputs: Vec<Array>,
    pub shape: &'a [usize],
}

impl Step<'_> {
    pub fn lower(self, operation: &OperationIr) -> Option<Array> {
        use OperationIr::*;
        match operation {
            BaseFloat(operation) | BaseInt(operation) | BaseBool(operation) => self.base(operation),
            NumericFloat(_, operation) => self.numeric(operation),
            NumericInt(
                _,
                operation @ (Numeric::Add(_)
                | Numeric::AddScalar(_)
                | Numeric::Sub(_)
                | Numeric::SubScalar(_)
                | Numeric::Mul(_)
                | Numeric::MulScalar(_)),
            ) => self.numeric(operation),
            OperationIr::Float(_, operation) => self.float(operation),
            OperationIr::Activation(operation) => self.activation(operation),
            OperationIr::Int(self::Int::IntoFloat(_))
            | Bool(Logic::IntoFloat(_) | Logic::IntoInt(_)) => self.unchanged(),
            Bool(Logic::Not(_)) => self.each(|graph, x| not(graph, x[0])),
            Bool(Logic::And(_)) => self.each(|graph, x| graph.product(x[0], x[1])),
            Bool(Logic::Or(_)) => self.apply(MAX),
            _ => None,
        }
    }

    fn unchanged(mut self) -> Option<Array> {
        self.inputs.pop()
    }

    fn with(mut self, scalar: ScalarIr) -> Self {
        self.inputs.push(Array::scalar(scalar.elem()));
        self
    }

    fn swapped(mut self) -> Self {
        self.inputs.reverse();
        self
    }

    fn each(self, mut build: impl FnMut(&mut Graph, &[Term]) -> Term) -> Option<Array> {
        let has_room = self.graph.has_room(self.shape.iter().product());
        has_room.then(|| Array::zip(&self.inputs, self.shape, |terms| build(self.graph, terms)))
    }

    fn apply(self, function: Function) -> Option<Array> {
        self.each(|graph, arguments| graph.apply(function, arguments))
    }

    fn rearranged(self, edit: impl FnOnce(&mut Walk)) -> Option<Array> {
        let mut walk = self.inputs[0].walk();
        edit(&mut walk);
        Some(self.inputs[0].along(&walk))
    }

    fn base(self, operation: &Base) -> Option<Array> {
        let unequal = |graph: &mut Graph, x: &[Term]| {
            let equal = graph.apply(EQUAL, x);
            not(graph, equal)
        };
        let masked = |graph: &mut Graph, x: &[Term]| match x[1] {
            Term::Constant(mask) => x[if mask == 0.0 { 0 } else { 2 }],
            mask => graph.apply(CHOOSE, &[mask, x[2], x[0]]),
        };
        match operation {
            Base::Reshape(_) | Base::Cast(_) => self.unchanged(),
            Base::Zeros(_) | Base::Empty(_) => Some(Array::scalar(0.0).broadcast(self.shape)),
            Base::Ones(_) => Some(Array::scalar(1.0).broadcast(self.shape)),
            Base::Expand(_) => Some(self.inputs[0].broadcast(self.shape)),
            Base::SwapDims(op) => self.rearranged(|walk| walk.axes.swap(op.dim1, op.dim2)),
            Base::Permute(op) => self.rearranged(|walk| {
                walk.axes = op.axes.iter().map(|&axis| walk.axes[axis]).collect();
            }),
            Base::Flip(op) => self.rearranged(|walk| {
                for &axis in &op.axes {
                    walk.narrow(axis, walk.axes[axis].0.saturating_sub(1), walk.axes[axis].0, -1);
                }
            }),
            Base::RepeatDim(op) => self.rearranged(|walk| walk.axes.insert(op.dim, (op.times, 0))),
            Base::Slice(op) => self.rearranged(|walk| slice(walk, &op.ranges)),
            Base::SliceAssign(op) => {
                let (mut terms, mut walk) = (self.inputs[0].terms.to_vec(), self.inputs[0].walk());
                slice(&mut walk, &op.ranges);
                for (position, &term) in walk.positions().into_iter().zip(&*self.inputs[1].terms) {
                    terms[position] = term;
                }
                Some(Array::new(self.shape, terms))
            }
            Base::Cat(op) => Some(Array::joined(&self.inputs, op.dim, self.shape)),
            Base::Select(op) => {
                let slices = self.inputs[0].slices(op.dim);
                let indices = self.inputs[1].indices(slices.len())?;
                let picked = Vec::from_iter(indices.into_iter().map(|index| slices[index].clone()));
                Some(Array::joined(&picked, op.dim, self.shape))
            }
            Base::Gather(op) => {
                let (source, mut walk) = (&self.inputs[0], self.inputs[0].walk());
                let indices = self.inputs[1].indices(source.shape[op.dim])?;
                let stride = std::mem::take(&mut walk.axes[op.dim].1) as usize;
                walk.axes.iter_mut().zip(self.shape).for_each(|(axis, &length)| axis.0 = length);
                let places = walk.positions().into_iter().zip(indices);
                Some(Array::new(self.shape, places.map(|(at, i)| source.terms[at + i * stride])))
            }
            Base::MaskWhere(_) => self.each(masked),
            Base::MaskFill(op) => self.with(op.value).each(masked),
            Base::Equal(_) => self.apply(EQUAL),
            Base::EqualElem(op) => self.with(op.rhs).apply(EQUAL),
            Base::NotEqual(_) => self.each(unequal),
            Base::NotEqualElem(op) => self.with(op.rhs).each(unequal),
            _ => None,
        }
    }

    fn numeric(mut self, operation: &Numeric) -> Option<Array> {
        let difference = |graph: &mut Graph, x: &[Term]| graph.difference(x[0], x[1]);
        let product = |graph: &mut Graph, x: &[Term]| graph.product(x[0], x[1]);
        let mean = |graph: &mut Graph, x: &[Term]| {
            let total = graph.sum(x);
            quotient(graph, &[total, Term::Constant(x.len() as f64)])
        };
        if matches!(operation, Numeric::Sum(_) | Numeric::Mean(_)) {
            self.inputs[0].shape = vec![self.inputs[0].terms.len()];
        }
        match operation {
            Numeric::Full(op) => Some(Array::scalar(op.value.elem()).broadcast(self.shape)),
            Numeric::Add(_) => self.each(Graph::sum),
            Numeric::AddScalar(op) => self.with(op.rhs).each(Graph::sum),
            Numeric::Sub(_) => self.each(difference),
            Numeric::SubScalar(op) => self.with(op.rhs).each(difference),
            Numeric::Mul(_) => self.each(product),
            // Not a constant, since Burn sends gradients through it.
            Numeric::MulScalar(op) if op.rhs.elem::<f64>() == 0.0 => {
                self.each(|graph, x| graph.scaled_apart(x[0], 0.0))
            }
            Numeric::MulScalar(op) => self.with(op.rhs).each(product),
            // Many data over one variable, as in a kernel matrix, share its reciprocal.
            Numeric::Div(_)
                if self.inputs[0].terms.len() >= SHARED_DIVISOR
                    && self.inputs[0].is_constant()
                    && matches!(*self.inputs[1].terms, [Term::Node(_)]) =>
            {
                self.inputs[1] = self.inputs[1].map(|x| self.graph.apply(RECIPROCAL, &[x]));
                self.each(product)
            }
            Numeric::Div(_) => self.each(quotient),
            Numeric::DivScalar(op) => {
                self.with(op.rhs).each(|graph, x| divided(graph, QUOTIENT_BY_SCALAR, x))
            }
            Numeric::Powi(_) => self.each(power),
            Numeric::PowiScalar(op) => self.with(op.rhs).each(power),
            Numeric::Neg(_) => self.each(|graph, x| graph.linear(0.0, [(x[0], -1.0)])),
            Numeric::Abs(_) => self.apply(ABS),
            Numeric::Greater(_) => self.apply(GREATER),
            Numeric::GreaterElem(op) => self.with(op.rhs).apply(GREATER),
            Numeric::GreaterEqual(_) => self.apply(AT_LEAST),
            Numeric::GreaterEqualElem(op) => self.with(op.rhs).apply(AT_LEAST),
            Numeric::Lower(_) => self.swapped().apply(GREATER),
            Numeric::LowerElem(op) => self.with(op.rhs).swapped().apply(GREATER),
            Numeric::LowerEqual(_) => self.swapped().apply(AT_LEAST),
            Numeric::LowerEqualElem(op) => self.with(op.rhs).swapped().apply(AT_LEAST),
            Numeric::ClampMin(op) => self.with(op.rhs).apply(MAX),
            Numeric::ClampMax(op) => self.with(op.rhs).apply(MIN),
            Numeric::Clamp(op) => {
                let ceiling = Term::Constant(op.max.elem());
                self.inputs[0] = self.inputs[0].map(|x| self.graph.apply(MIN, &[x, ceiling]));
                self.with(op.min).apply(MAX)
            }
            Numeric::Sum(_) => self.reduce(0, Graph::sum),
            Numeric::SumDim(op) => self.reduce(op.axis, Graph::sum),
            Numeric::SumDims(op) => op.axes.iter().try_fold(self.inputs.pop()?, |array, &axis| {
                array.reduce(axis, |line| self.graph.sum(line))
            }),
            Numeric::Mean(_) => self.reduce(0, mean),
            Numeric::MeanDim(op) => self.reduce(op.axis, mean),
            Numeric::ProdDim(op) => self.inputs[0].pairwise(op.axis, |x| product(self.graph, x)),
            Numeric::MaxDim(op) => self.inputs[0].pairwise(op.axis, |x| self.graph.apply(MAX, x)),
            Numeric::MinDim(op) => self.inputs[0].pairwise(op.axis, |x| self.graph.apply(MIN, x)),
            Numeric::CumSum(op) => self.scan(op.axis, Graph::sum),
            Numeric::CumProd(op) => self.scan(op.axis, product),
            _ => None,
        }
    }

    fn reduce(self, axis: usize, build: impl Fn(&mut Graph, &[Term]) -> Term) -> Option<Array> {
        self.inputs[0].reduce(axis, |line| build(self.graph, line))
    }

    fn scan(self, axis: usize, build: impl Fn(&mut Graph, &[Term]) -> Term) -> Option<Array> {
        let mut slices = self.inputs[0].slices(axis);
        for last in 1..slices.len() {
            let pair = &slices[last - 1..=last];
            slices[last] = Array::zip(pair, &pair[0].shape, |terms| build(self.graph, terms));
        }
        Some(Array::joined(&slices, axis, self.shape))
    }

    fn float(self, operation: &Float) -> Option<Array> {
        let function = match operation {
            Float::Matmul(_) => return self.matrix_product(),
            Float::Powf(_) => return self.each(power),
            Float::PowfScalar(op) => return self.with(op.rhs).each(power),
            Float::Exp(_) => EXP,
            Float::Log(_) => LN,
            Float::Log1p(_) => LN_1P,
            Float::Sqrt(_) => SQRT,
            Float::Recip(_) => RECIPROCAL,
            Float::Sin(_) => SIN,
            Float::Cos(_) => COS,
            Float::Tanh(_) => TANH,
            Float::Floor(_) => FLOOR,
            Float::Ceil(_) => CEIL,
            Float::Trunc(_) => TRUNCATE,
            // An integer has a largest value and no NaN, and only a constant is seen by the probes.
            Float::IntoInt(_) if self.inputs[0].is_constant() => TRUNCATE,
            Float::IsNan(_) => IS_NAN,
            Float::IsInf(_) => IS_INFINITE,
            _ => return None,
        };
        self.apply(function)
    }

    fn activation(self, operation: &Activation) -> Option<Array> {
        match operation {
            Activation::Relu(_) => self.with(ScalarIr::Float(0.0)).swapped().apply(MAX),
            Activation::Sigmoid(_) => self.apply(SIGMOID),
            Activation::LogSigmoid(_) => self.apply(LOG_SIGMOID),
            Activation::Softmax(op) | Activation::LogSoftmax(op) => {
                let Self { graph, mut inputs, shape } = self;
                inputs.push(inputs[0].pairwise(op.axis, |x| graph.apply(LARGER, x))?);
                let shifted = Array::zip(&inputs, shape, |x| graph.apply(GAP, x));
                let terms = shifted.map(|x| graph.apply(EXP, &[x]));
                let totals = terms.reduce(op.axis, |line| graph.sum(line))?;
                Some(if matches!(operation, Activation::Softmax(_)) {
                    Array::zip(&[terms, totals], shape, |x| quotient(graph, x))
                } else {
                    let logs = totals.map(|x| graph.apply(LN, &[x]));
                    Array::zip(&[shifted, logs], shape, |x| graph.difference(x[0], x[1]))
                })
            }
            _ => None,
        }
    }

    fn matrix_product(self) -> Option<Array> {
        let (leading, &[rows, columns]) = self.shape.split_last_chunk()?;
        let inner = *self.inputs[0].shape.last()?;
        let size: usize = self.shape.iter().product();
        if size * inner == 0 || !self.graph.has_room(size.saturating_mul(inner)) {
            return None;
        }
        let left = self.inputs[0].broadcast(&[leading, &[rows, inner]].concat());
        let right = self.inputs[1].broadcast(&[leading, &[inner, columns]].concat());
        let entry = |at: usize| {
            let row = &left.terms[at / columns * inner..][..inner];
            let column = &right.terms[at / (rows * columns) * inner * columns + at % columns..];
            self.graph.dot(row.iter().copied().zip(column.iter().step_by(columns).copied()))
        };
        Some(Array::new(self.shape, (0..size).map(entry)))
    }
}

fn slice(walk: &mut Walk, ranges: &[Slice]) {
    for (axis, slice) in ranges.iter().enumerate() {
        let (range, step) = slice.to_range_and_step(walk.axes[axis].0);
        let first = if step > 0 { range.start } else { range.end.saturating_sub(1) };
        walk.narrow(axis, first, range.len().div_ceil(step.unsigned_abs()), step);
    }
}

fn not(graph: &mut Graph, truth: Term) -> Term {
    graph.linear(1.0, [(truth, -1.0)])
}

fn quotient(graph: &mut Graph, pair: &[Term]) -> Term {
    divided(graph, QUOTIENT, pair)
}

/// A product with the reciprocal only where that is exact: 49 × (1 / 49) is below 1.
fn divided(graph: &mut Graph, quotient: Function, pair: &[Term]) -> Term {
    const MANTISSA: u64 = (1 << 52) - 1;
    match pair[1] {
        Term::Constant(below) if below.to_bits() & MANTISSA == 0 && (below as f32).is_normal() => {
            graph.product(pair[0], Term::Constant(1.0 / below))
        }
        _ => graph.apply(quotient, pair),
    }
}

fn power(graph: &mut Graph, pair: &[Term]) -> Term {
    match *pair {
        [base, Term::Constant(0.5)] => graph.apply(SQRT, &[base]),
        [base, Term::Constant(power)]
            if power.fract() == 0.0 && (1.0..=4.0).contains(&power.abs()) =>
        {
            let base = if power < 0.0 { graph.apply(RECIPROCAL, &[base]) } else { base };
            (1..power.abs() as usize).fold(base, |product, _| graph.product(product, base))
        }
        _ => graph.apply(POWER, pair),
    }
}
