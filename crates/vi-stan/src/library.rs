//! A shared library with the functions of `bridgestan.h`.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::Error;

/// Of what programs print, in bytes. A `print` in the model block runs at every gradient.
const MOST_PRINTED: usize = 1000;

static PRINTED: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub type Handle = *mut c_void;
/// Where a function that fails leaves its message.
pub type Message = *mut *mut c_char;
type Printer = unsafe extern "C" fn(*const c_char, usize);

/// Declares a table of C functions, each of which is looked up by its name.
macro_rules! functions {
    ($table:ident { $($name:ident($($argument:ty),*) $(-> $result:ty)?;)* }) => {
        pub struct $table {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl $table {
            /// The library is never unloaded, since Stan's threads and their storage outlive a model.
            pub fn load(path: &std::path::Path) -> Result<Self, $crate::Error> {
                let failed = |cause: libloading::Error| {
                    $crate::Error::Library(path.to_owned(), cause.to_string())
                };
                // A bare name would be sought among the system's libraries.
                let whole = path.canonicalize();
                let whole = whole.map_err(|cause| $crate::Error::Unreadable(path.to_owned(), cause))?;
                // SAFETY: the user names this library in order to have its code run, and the
                // signatures are those of its header.
                unsafe {
                    let library = libloading::Library::new(whole).map_err(failed)?;
                    let library = std::mem::ManuallyDrop::new(library);
                    Ok(Self {
                        $($name: *library.get(stringify!($name).as_bytes()).map_err(failed)?,)*
                    })
                }
            }
        }
    };
}
pub(crate) use functions;

functions!(Library {
    bs_model_construct(*const c_char, c_uint, Message) -> Handle;
    bs_model_destruct(Handle);
    bs_free_error_msg(*mut c_char);
    bs_model_info(Handle) -> *const c_char;
    bs_param_names(Handle, bool, bool) -> *const c_char;
    bs_param_num(Handle, bool, bool) -> c_int;
    bs_param_unc_names(Handle) -> *const c_char;
    bs_param_unc_num(Handle) -> c_int;
    bs_param_constrain(Handle, bool, bool, *const f64, *mut f64, Handle, Message) -> c_int;
    bs_param_unconstrain(Handle, *const f64, *mut f64, Message) -> c_int;
    bs_param_unconstrain_json(Handle, *const c_char, *mut f64, Message) -> c_int;
    bs_log_density(Handle, bool, bool, *const f64, *mut f64, Message) -> c_int;
    bs_log_density_gradient(Handle, bool, bool, *const f64, *mut f64, *mut f64, Message) -> c_int;
    bs_rng_construct(c_uint, Message) -> Handle;
    bs_rng_destruct(Handle);
    bs_set_print_callback(Printer, Message) -> c_int;
});

impl Library {
    /// With what its programs print kept from standard output, which may be JSON.
    pub fn open(path: &Path) -> Result<Self, Error> {
        // Setting the callback again would free a stream to which another fit may be printing.
        static OPENED: Mutex<Vec<usize>> = Mutex::new(Vec::new());
        let (library, mut opened) = (Self::load(path)?, locked(&OPENED));
        if opened.contains(&library.identity()) {
            return Ok(library);
        }
        // SAFETY: `keep_printed` lasts as long as the process.
        let set = |message| unsafe { (library.bs_set_print_callback)(keep_printed, message) };
        library.checked(set).map_err(|cause| Error::Library(path.to_owned(), cause))?;
        opened.push(library.identity());
        Ok(library)
    }

    /// The same for every opening of one library, and for no other.
    pub fn identity(&self) -> usize {
        self.bs_log_density_gradient as usize
    }

    /// Makes a `call` that gives 0 on success, and otherwise leaves a message.
    pub fn checked(&self, call: impl FnOnce(Message) -> c_int) -> Result<(), String> {
        let mut message = std::ptr::null_mut();
        if call(&mut message) == 0 {
            return Ok(());
        }
        // SAFETY: it is null or a string of this library's, which is freed once, after it is copied.
        unsafe {
            let copy = text(message);
            if !message.is_null() {
                (self.bs_free_error_msg)(message);
            }
            Err(copy)
        }
    }
}

/// # Safety
/// `string` is null, or ends in a NUL.
pub unsafe fn text(string: *const c_char) -> String {
    if string.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(string) }.to_string_lossy().into_owned()
}

pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe extern "C" fn keep_printed(bytes: *const c_char, length: usize) {
    let mut printed = locked(&PRINTED);
    let length = length.min(MOST_PRINTED - printed.len());
    if length > 0 && !bytes.is_null() {
        // SAFETY: Stan passes at least this many bytes.
        printed.extend(unsafe { std::slice::from_raw_parts(bytes.cast::<u8>(), length) });
    }
}

/// The start of what programs have printed since this was last called.
pub fn take_printed() -> String {
    String::from_utf8_lossy(&std::mem::take(&mut *locked(&PRINTED))).into_owned()
}
