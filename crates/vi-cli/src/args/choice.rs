//! Flags that take one of a few words.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use serde::{Serialize, Serializer};

/// Each choice's name with any aliases after it, its value, and its help.
pub type Choices<T> = &'static [(&'static str, T, &'static str)];

/// A value of the library's, which serialises as its name here.
#[derive(Clone, Copy)]
pub struct Choice<T> {
    name: &'static str,
    pub value: T,
}

pub fn one_of<T>(choices: Choices<T>) -> impl TypedValueParser<Value = Choice<T>>
where
    T: Copy + Send + Sync,
{
    let name = |names: &'static str| names.split(' ').next().unwrap_or(names);
    let listed = choices.iter().map(|&(names, _, help)| {
        PossibleValue::new(name(names)).aliases(names.split(' ').skip(1)).help(help)
    });
    PossibleValuesParser::new(listed).try_map(move |word| {
        let found = choices.iter().find(|choice| choice.0.split(' ').any(|name| name == word));
        found.map(|&(names, value, _)| Choice { name: name(names), value }).ok_or("no such choice")
    })
}

pub fn chosen<T>(choice: Option<Choice<T>>) -> Option<T> {
    choice.map(|choice| choice.value)
}

impl<T> Serialize for Choice<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name)
    }
}
