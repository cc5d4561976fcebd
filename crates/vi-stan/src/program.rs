//! A program with its data.

use std::cell::RefCell;
use std::collections::HashSet;
use std::ffi::{CString, c_int};
use std::sync::Mutex;

use crate::Error;
use crate::library::{Handle, Library, Message, locked, text};

/// Without `STAN_THREADS`, all of a library's models share one tape.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

thread_local! {
    /// The libraries that have taken a gradient on this thread.
    static HAVE_TAPES: RefCell<HashSet<usize>> = RefCell::default();
}

/// How far a program is run for its quantities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blocks {
    /// The parameters alone.
    Parameters,
    /// With the transformed parameters.
    Transformed,
    /// With the generated quantities too.
    Generated,
}

impl Blocks {
    fn flags(self) -> (bool, bool) {
        (self != Self::Parameters, self == Self::Generated)
    }
}

/// A program with its data. A method's `Err` is the program's message, on rejecting a point.
pub struct Program {
    library: Library,
    model: Handle,
    dimension: usize,
    is_threaded: bool,
    drops_constants: bool,
    /// The whole program, if this one lacks its generated quantities.
    pub(crate) whole: Option<Box<Self>>,
}

// SAFETY: a model is not changed by any call, and `call` takes turns where the library needs that.
unsafe impl Send for Program {}
// SAFETY: as above.
unsafe impl Sync for Program {}

impl Program {
    /// `data` is a JSON object, and `seed` is for the transformed data.
    pub(crate) fn new(library: Library, data: &str, seed: u32) -> Result<Self, Error> {
        let json = CString::new(data).map_err(|_| Error::Data("it holds a NUL byte".into()))?;
        let (mut model, turn) = (std::ptr::null_mut(), locked(&ONE_AT_A_TIME));
        let made = library.checked(|message| {
            // SAFETY: `json` ends in a NUL.
            model = unsafe { (library.bs_model_construct)(json.as_ptr(), seed, message) };
            c_int::from(model.is_null())
        });
        drop(turn);
        made.map_err(|message| Error::of_data(&message, data))?;
        // SAFETY: the model has been constructed, and owns the string.
        let (about, dimension) =
            unsafe { (text((library.bs_model_info)(model)), (library.bs_param_unc_num)(model)) };
        Ok(Self {
            library,
            model,
            dimension: usize::try_from(dimension).unwrap_or(0),
            is_threaded: about.contains("STAN_THREADS=true"),
            drops_constants: about.starts_with("stanli"),
            whole: None,
        })
    }

    /// The length of a point on the unconstrained scale.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether several threads can evaluate it at once.
    pub fn is_threaded(&self) -> bool {
        self.is_threaded
    }

    /// Whether `~` statements leave out their constants, as stanli's always do.
    pub fn drops_constants(&self) -> bool {
        self.drops_constants
    }

    /// The name of each coordinate, such as `beta.2`.
    pub fn coordinates(&self) -> Vec<String> {
        // SAFETY: the model owns the string.
        split(&unsafe { text((self.library.bs_param_unc_names)(self.model)) })
    }

    fn having(&self, blocks: Blocks) -> &Self {
        self.whole.as_deref().filter(|_| blocks == Blocks::Generated).unwrap_or(self)
    }

    /// The name of each number of these `blocks`.
    pub fn names(&self, blocks: Blocks) -> Vec<String> {
        let ((transformed, generated), model) = (blocks.flags(), self.having(blocks).model);
        // SAFETY: the model owns the string.
        split(&unsafe { text((self.library.bs_param_names)(model, transformed, generated)) })
    }

    /// How many those are.
    pub fn width(&self, blocks: Blocks) -> usize {
        let ((transformed, generated), model) = (blocks.flags(), self.having(blocks).model);
        // SAFETY: the model is live.
        let width = unsafe { (self.library.bs_param_num)(model, transformed, generated) };
        usize::try_from(width).unwrap_or(0)
    }

    /// The log density, with the Jacobian of the constraints. It writes the `gradient`, if given one.
    pub fn log_density(&self, point: &[f64], gradient: Option<&mut [f64]>) -> Result<f64, String> {
        assert_eq!(point.len(), self.dimension);
        assert!(gradient.as_ref().is_none_or(|gradient| gradient.len() == self.dimension));
        let Library { bs_log_density: alone, bs_log_density_gradient: both, .. } = self.library;
        let (model, drops, point) = (self.model, self.drops_constants, point.as_ptr());
        let mut value = 0.0;
        // SAFETY: the lengths are asserted above.
        self.call(|message| unsafe {
            match gradient {
                Some(out) => both(model, drops, true, point, &mut value, out.as_mut_ptr(), message),
                None => alone(model, drops, true, point, &mut value, message),
            }
        })?;
        Ok(value)
    }

    /// A random stream for generated quantities. Making one can take as long as ten gradients.
    pub fn stream(&self, seed: u32) -> Result<Stream<'_>, String> {
        let mut handle = std::ptr::null_mut();
        self.call(|message| {
            // SAFETY: it takes any seed.
            handle = unsafe { (self.library.bs_rng_construct)(seed, message) };
            c_int::from(handle.is_null())
        })?;
        Ok(Stream { program: self, handle })
    }

    /// Writes the parameters at `point` in `out`, and the `transformed` ones if asked.
    pub fn constrain(
        &self,
        point: &[f64],
        transformed: bool,
        out: &mut [f64],
    ) -> Result<(), String> {
        let blocks = if transformed { Blocks::Transformed } else { Blocks::Parameters };
        self.write(point, blocks, std::ptr::null_mut(), out)
    }

    /// `rng` is null, or else that of a live [`Stream`].
    fn write(
        &self,
        point: &[f64],
        blocks: Blocks,
        rng: Handle,
        out: &mut [f64],
    ) -> Result<(), String> {
        assert_eq!((point.len(), out.len()), (self.dimension, self.width(blocks)));
        let ((transformed, generated), model) = (blocks.flags(), self.having(blocks).model);
        let (point, out, function) =
            (point.as_ptr(), out.as_mut_ptr(), self.library.bs_param_constrain);
        // SAFETY: the lengths are asserted above, and only generated quantities read the generator.
        self.call(|message| unsafe {
            function(model, transformed, generated, point, out, rng, message)
        })
    }

    /// The point at which the parameters have these values.
    pub fn unconstrain(&self, parameters: &[f64]) -> Result<Vec<f64>, String> {
        assert_eq!(parameters.len(), self.width(Blocks::Parameters));
        let (mut point, function) = (vec![0.0; self.dimension], self.library.bs_param_unconstrain);
        // SAFETY: both have the lengths that the model states.
        self.call(|message| unsafe {
            function(self.model, parameters.as_ptr(), point.as_mut_ptr(), message)
        })?;
        Ok(point)
    }

    /// The same, for a JSON object with a value of each parameter.
    pub fn unconstrain_json(&self, values: &str) -> Result<Vec<f64>, String> {
        let values = CString::new(values).map_err(|_| "it holds a NUL byte")?;
        let mut point = vec![0.0; self.dimension];
        let function = self.library.bs_param_unconstrain_json;
        // SAFETY: `values` ends in a NUL, and `point` has the length that the model states.
        self.call(|message| unsafe {
            function(self.model, values.as_ptr(), point.as_mut_ptr(), message)
        })?;
        Ok(point)
    }

    fn call(&self, call: impl FnOnce(Message) -> c_int) -> Result<(), String> {
        let _turn = (!self.is_threaded).then(|| locked(&ONE_AT_A_TIME));
        if self.is_threaded && HAVE_TAPES.with_borrow_mut(|all| all.insert(self.library.identity()))
        {
            self.make_tape();
        }
        self.library.checked(call)
    }

    /// BridgeStan gives a thread its tape with its first gradient. A stiff ODE or an algebraic solver needs
    /// the tape even for a value, and would crash without.
    fn make_tape(&self) {
        let origin = vec![0.0; self.dimension];
        drop(self.log_density(&origin, Some(&mut origin.clone())));
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // SAFETY: nothing else holds the model.
        unsafe { (self.library.bs_model_destruct)(self.model) }
    }
}

/// A program's random stream.
pub struct Stream<'a> {
    program: &'a Program,
    handle: Handle,
}

impl Stream<'_> {
    /// Writes the quantities of every block at `point` in `out`.
    pub fn generate(&mut self, point: &[f64], out: &mut [f64]) -> Result<(), String> {
        self.program.write(point, Blocks::Generated, self.handle, out)
    }
}

impl Drop for Stream<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing else holds the generator.
        unsafe { (self.program.library.bs_rng_destruct)(self.handle) }
    }
}

fn split(names: &str) -> Vec<String> {
    names.split(',').filter(|name| !name.is_empty()).map(String::from).collect()
}
