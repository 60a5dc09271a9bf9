//! Values and their types. An enum's value is the integer position of its variant.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Bool,
    Int,
    Real,
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a boolean",
            Self::Int => "an integer",
            Self::Real => "a real number",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Bool(bool),
    Int(i64),
    Real(f64),
}

impl Value {
    pub fn ty(self) -> Type {
        match self {
            Self::Bool(_) => Type::Bool,
            Self::Int(_) => Type::Int,
            Self::Real(_) => Type::Real,
        }
    }

    /// Reads the content of a marking's slot.
    pub fn from_slot(ty: Type, slot: i64) -> Self {
        match ty {
            Type::Bool => Self::Bool(slot != 0),
            Type::Int => Self::Int(slot),
            Type::Real => Self::Real(f64::from_bits(slot.cast_unsigned())),
        }
    }

    /// The form in which a marking holds this value: 0 or 1, the integer, or the bits of the real.
    pub fn slot(self) -> i64 {
        match self {
            Self::Bool(value) => value.into(),
            Self::Int(value) => value,
            Self::Real(value) => value.to_bits().cast_signed(),
        }
    }

    /// The value as a number; `true` is 1.
    pub fn real(self) -> f64 {
        match self {
            Self::Real(value) => value,
            other => other.slot() as f64,
        }
    }

    pub fn is_true(self) -> bool {
        self == Self::Bool(true)
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Bool(value)
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Self::Real(value)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bool(value) => value.fmt(f),
            Self::Int(value) => value.fmt(f),
            Self::Real(value) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => {
                value.fmt(f)
            }
            Self::Real(value) => write!(f, "{value:e}"),
        }
    }
}
