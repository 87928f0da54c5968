//! The fields of a `.mmdb` record.

use std::fmt;

use nearpeer_rir::Country;
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, SeqAccess, Visitor, value::MapAccessDeserializer},
};

/// A field, whose type differs between publishers.
#[derive(Clone, Copy, Default)]
pub enum Value<'a> {
    #[default]
    Absent,
    Text(&'a str),
    Number(f64),
    Map(Inner<'a>),
    Other,
}

/// What is read of the maps inside a record.
#[derive(Clone, Copy, Deserialize)]
pub struct Inner<'a> {
    iso_code: Option<&'a str>,
    pub latitude: Option<Number>,
    pub longitude: Option<Number>,
    pub accuracy_radius: Option<Number>,
    pub autonomous_system_number: Option<u32>,
    pub autonomous_system_organization: Option<&'a str>,
}

/// A number, which may be written as text.
#[derive(Clone, Copy)]
pub struct Number(pub Option<f64>);

impl<'a> Value<'a> {
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    pub fn text(self) -> Option<&'a str> {
        match self {
            Self::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    pub fn inner(self) -> Option<Inner<'a>> {
        if let Self::Map(inner) = self { Some(inner) } else { None }
    }

    pub fn country(self) -> Option<Country> {
        match self {
            Self::Text(code) | Self::Map(Inner { iso_code: Some(code), .. }) => code.parse().ok(),
            _ => None,
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer).map(|value| Self(value.number()))
    }
}

// By hand, since an untagged enum would copy every name in every language at each look-up.
impl<'de: 'a, 'a> Deserialize<'de> for Value<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a map or a list")
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Value::Text(text))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
        Ok(Value::Number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self::Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
        Ok(Value::Number(number as f64))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self::Value, E> {
        Ok(Value::Other)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        Inner::deserialize(MapAccessDeserializer::new(map)).map(Value::Map)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut value = Value::Absent;
        while list.next_element::<IgnoredAny>()?.is_some() {
            value = Value::Other;
        }
        Ok(value)
    }
}
