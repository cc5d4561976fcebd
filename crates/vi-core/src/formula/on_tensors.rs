//! A formula in Burn's operations, whose autodiff gives the gradients.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use burn::tensor::Tensor;

use super::real::{Real, Sealed};
use crate::arrays::tensor;
use crate::composed::{fixed, special};

/// A tensor that is `Copy`, as a position in the list of those that a formula has made.
#[derive(Clone, Copy)]
pub(crate) struct Handle<'a>(&'a RefCell<Vec<Tensor<2>>>, usize);

/// `formula` of `arguments`, which broadcast.
pub(crate) fn on_tensors<const N: usize>(
    arguments: [Tensor<2>; N],
    formula: impl for<'a> FnOnce([Handle<'a>; N]) -> Handle<'a>,
) -> Tensor<2> {
    let tensors = RefCell::new(Vec::from(arguments));
    formula(std::array::from_fn(|a| Handle(&tensors, a))).get()
}

impl Handle<'_> {
    fn get(self) -> Tensor<2> {
        self.0.borrow()[self.1].clone()
    }

    fn keep(self, tensor: Tensor<2>) -> Self {
        self.0.borrow_mut().push(tensor);
        Self(self.0, self.0.borrow().len() - 1)
    }
}

/// Methods from functions of tensors.
macro_rules! functions {
    ($($name:ident($($other:ident)?) = $function:expr;)+) => {$(
        fn $name(self $(, $other: Self)?) -> Self {
            self.keep($function(self.get() $(, $other.get())?))
        }
    )+};
}

macro_rules! operators {
    ($($trait:ident::$method:ident, $with_number:expr;)+) => {$(
        impl $trait for Handle<'_> {
            type Output = Self;

            functions!($method(other) = Tensor::<2>::$method;);
        }

        impl $trait<f64> for Handle<'_> {
            type Output = Self;

            fn $method(self, number: f64) -> Self {
                self.keep($with_number(self.get(), number))
            }
        }
    )+};
}

operators! {
    Add::add, Tensor::<2>::add_scalar;
    Sub::sub, Tensor::<2>::sub_scalar;
    Mul::mul, Tensor::<2>::mul_scalar;
    // Burn would round a scalar divisor to f32 in the gradient.
    Div::div, |x: Tensor<2>, divisor: f64| x * divisor.recip();
}

impl Neg for Handle<'_> {
    type Output = Self;

    functions!(neg() = Tensor::<2>::neg;);
}

impl Sealed for Handle<'_> {}

impl Real for Handle<'_> {
    fn constant(self, value: f64) -> Self {
        self.keep(tensor(vec![value], [1, 1]))
    }

    fn if_positive(self, then: Self, otherwise: Self) -> Self {
        let all = [fixed(&self.get()), then.get(), otherwise.get()];
        let length =
            |axis: usize| all.iter().map(|x| x.dims()[axis]).find(|&n| n != 1).unwrap_or(1);
        let shape = [length(0), length(1)];
        let [test, then, otherwise] = all.map(|x| x.expand(shape));
        self.keep(otherwise.mask_where(test.greater_elem(0.0), then))
    }

    functions! {
        abs() = Tensor::<2>::abs;
        square() = Tensor::<2>::square;
        sqrt() = Tensor::<2>::sqrt;
        sin() = Tensor::<2>::sin;
        cos() = Tensor::<2>::cos;
        exp() = Tensor::<2>::exp;
        ln() = Tensor::<2>::log;
        ln_1p() = special::ln_1p;
        softplus() = special::softplus;
        ln_phi() = special::ln_phi;
        ln_gamma() = special::ln_gamma;
        powf(power) = |x: Tensor<2>, power: Tensor<2>| (power * x.log()).exp();
        times_ln(y) = special::x_ln_y;
        times_ln_1p(y) = special::x_ln_1p;
        ln_rising(n) = special::ln_rising;
    }
}
