//! Reads and sets variables of each type.

use std::ffi::{CStr, CString, c_int, c_void};
use std::ptr::null;

use agent_api::prelude::*;
use cosim::Value;

use super::{Handle, Instance, Status, Text, call, checked};
use crate::description::{Native, Variable, Version};

/// The functions that read and set a variable.
fn functions(variable: &Variable, version: Version) -> [&'static str; 2] {
    match (variable.native, version) {
        (Native::Float64, Version::Two) => ["GetReal", "SetReal"],
        (Native::Int32, Version::Two) => ["GetInteger", "SetInteger"],
        (Native::Float32, _) => ["GetFloat32", "SetFloat32"],
        (Native::Float64, _) => ["GetFloat64", "SetFloat64"],
        (Native::Int8, _) => ["GetInt8", "SetInt8"],
        (Native::UInt8, _) => ["GetUInt8", "SetUInt8"],
        (Native::Int16, _) => ["GetInt16", "SetInt16"],
        (Native::UInt16, _) => ["GetUInt16", "SetUInt16"],
        (Native::Int32, _) => ["GetInt32", "SetInt32"],
        (Native::UInt32, _) => ["GetUInt32", "SetUInt32"],
        (Native::Int64, _) => ["GetInt64", "SetInt64"],
        (Native::UInt64, _) => ["GetUInt64", "SetUInt64"],
        (Native::Boolean, _) => ["GetBoolean", "SetBoolean"],
        (Native::String, _) => ["GetString", "SetString"],
        (Native::Binary, _) => ["GetBinary", "SetBinary"],
    }
}

impl Instance {
    /// Calls a function that reads or sets `values`, which are of the variable's type in C.
    fn exchange<T>(&mut self, name: &'static str, reference: u32, values: &mut [T]) -> Result<()> {
        let (count, values) = (values.len(), values.as_mut_ptr().cast());
        match self.version {
            Version::Two => {
                checked!(self, name, &reference => *const u32, 1 => usize, values => Handle)
            }
            Version::Three => checked!(self, name,
                &reference => *const u32, 1 => usize, values => Handle, count => usize),
        }
    }

    fn exchange_bytes(
        &mut self,
        name: &'static str,
        reference: u32,
        (sizes, starts): (&mut [usize], &mut [*const u8]),
    ) -> Result<()> {
        checked!(self, name, &reference => *const u32, 1 => usize, sizes.as_mut_ptr() => *mut usize,
            starts.as_mut_ptr() => *mut *const u8, starts.len() => usize)
    }

    fn read<T: Clone>(
        &mut self,
        variable: &Variable,
        zero: T,
        convert: impl Fn(T) -> Value,
    ) -> Result<Vec<Value>> {
        let mut values = vec![zero; variable.port.elements() as usize];
        self.exchange(functions(variable, self.version)[0], variable.reference, &mut values)?;
        Ok(values.into_iter().map(convert).collect())
    }

    /// Returns each element.
    pub fn get(&mut self, variable: &Variable) -> Result<Vec<Value>> {
        fn whole(number: impl Into<i128>) -> Value {
            Value::Integer(number.into())
        }
        match (variable.native, self.version) {
            (Native::Float32, _) => self.read(variable, 0f32, |it| Value::Real(it.into())),
            (Native::Float64, _) => self.read(variable, 0f64, Value::Real),
            (Native::Int8, _) => self.read(variable, 0i8, whole),
            (Native::UInt8, _) => self.read(variable, 0u8, whole),
            (Native::Int16, _) => self.read(variable, 0i16, whole),
            (Native::UInt16, _) => self.read(variable, 0u16, whole),
            (Native::Int32, _) => self.read(variable, 0i32, whole),
            (Native::UInt32, _) => self.read(variable, 0u32, whole),
            (Native::Int64, _) => self.read(variable, 0i64, whole),
            (Native::UInt64, _) => self.read(variable, 0u64, whole),
            (Native::Boolean, Version::Two) => {
                self.read(variable, 0 as c_int, |it| Value::Boolean(it != 0))
            }
            (Native::Boolean, _) => self.read(variable, 0u8, |it| Value::Boolean(it != 0)),
            (Native::String, _) => self.read(variable, null(), |text: Text| {
                // SAFETY: the FMU's string lasts until its next call.
                let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) });
                Value::Text(text.unwrap_or_default().to_string_lossy().into_owned())
            }),
            (Native::Binary, _) => {
                let count = variable.port.elements() as usize;
                let (mut sizes, mut starts) = (vec![0; count], vec![null(); count]);
                self.exchange_bytes("GetBinary", variable.reference, (&mut sizes, &mut starts))?;
                let copy = |(start, size): (*const u8, usize)| match start.is_null() {
                    true => vec![],
                    // SAFETY: the FMU's bytes last until its next call.
                    false => unsafe { std::slice::from_raw_parts(start, size) }.to_vec(),
                };
                Ok(starts.into_iter().zip(sizes).map(copy).map(Value::Binary).collect())
            }
        }
    }

    fn write<T>(
        &mut self,
        variable: &Variable,
        values: &[Value],
        convert: impl Fn(&Value) -> Option<T>,
    ) -> Result<()> {
        let mut values = converted(variable, values, convert)?;
        self.exchange(functions(variable, self.version)[1], variable.reference, &mut values)
    }

    /// Takes a value for each element.
    pub fn set(&mut self, variable: &Variable, values: &[Value]) -> Result<()> {
        fn whole<T: TryFrom<i128>>(value: &Value) -> Option<T> {
            if let Value::Integer(number) = value { (*number).try_into().ok() } else { None }
        }
        let truth = |value: &Value| if let Value::Boolean(it) = value { Some(*it) } else { None };
        match (variable.native, self.version) {
            (Native::Float32, _) => self.write(variable, values, |it| {
                let wide = it.real().ok()?;
                Some(wide as f32).filter(|narrow| narrow.is_finite() == wide.is_finite())
            }),
            (Native::Float64, _) => self.write(variable, values, |it| it.real().ok()),
            (Native::Int8, _) => self.write(variable, values, whole::<i8>),
            (Native::UInt8, _) => self.write(variable, values, whole::<u8>),
            (Native::Int16, _) => self.write(variable, values, whole::<i16>),
            (Native::UInt16, _) => self.write(variable, values, whole::<u16>),
            (Native::Int32, _) => self.write(variable, values, whole::<i32>),
            (Native::UInt32, _) => self.write(variable, values, whole::<u32>),
            (Native::Int64, _) => self.write(variable, values, whole::<i64>),
            (Native::UInt64, _) => self.write(variable, values, whole::<u64>),
            (Native::Boolean, Version::Two) => {
                self.write(variable, values, |it| truth(it).map(c_int::from))
            }
            (Native::Boolean, _) => self.write(variable, values, truth),
            (Native::String, _) => {
                let texts = converted(variable, values, |value| match value {
                    Value::Text(text) => CString::new(text.as_str()).ok(),
                    _ => None,
                })?;
                let mut starts = Vec::from_iter(texts.iter().map(|text| text.as_ptr()));
                self.exchange("SetString", variable.reference, &mut starts)
            }
            (Native::Binary, _) => {
                let parts = converted(variable, values, |value| match value {
                    Value::Binary(bytes) => Some((bytes.len(), bytes.as_ptr())),
                    _ => None,
                })?;
                let (mut sizes, mut starts): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
                self.exchange_bytes("SetBinary", variable.reference, (&mut sizes, &mut starts))
            }
        }
    }
}

fn converted<T>(
    variable: &Variable,
    values: &[Value],
    convert: impl Fn(&Value) -> Option<T>,
) -> Result<Vec<T>> {
    let unfit = |value: &Value| {
        Error::new(format_args!("{} does not fit the type {:?}", value.to_json(), variable.native))
    };
    values.iter().map(|value| convert(value).ok_or_else(|| unfit(value))).collect()
}
