use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Am, Country, Region};

macro_rules! as_text {
    ($name:ty) => {
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
            }
        }
    };
}

as_text!(Region);
as_text!(Country);

impl Serialize for Am {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_i8(self.get())
    }
}

impl<'de> Deserialize<'de> for Am {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Am::new(i8::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("AM is from -1 to 3"))
    }
}
