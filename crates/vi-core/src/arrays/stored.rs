//! Vectors on the current device, for `#[serde(with = "stored")]`. They come back bit for bit.

use burn::tensor::Tensor;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{to_vec, vector};

pub(crate) trait Stored {
    type OnHost: Serialize + DeserializeOwned;

    fn download(&self) -> Self::OnHost;

    fn upload(values: Self::OnHost) -> Self;
}

impl Stored for Tensor<1> {
    type OnHost = Vec<f64>;

    fn download(&self) -> Vec<f64> {
        to_vec(self)
    }

    fn upload(values: Vec<f64>) -> Self {
        vector(values)
    }
}

impl<T: Stored> Stored for Vec<T> {
    type OnHost = Vec<T::OnHost>;

    fn download(&self) -> Self::OnHost {
        self.iter().map(T::download).collect()
    }

    fn upload(values: Self::OnHost) -> Self {
        values.into_iter().map(T::upload).collect()
    }
}

impl<T: Stored> Stored for Option<T> {
    type OnHost = Option<T::OnHost>;

    fn download(&self) -> Self::OnHost {
        self.as_ref().map(T::download)
    }

    fn upload(values: Self::OnHost) -> Self {
        values.map(T::upload)
    }
}

pub(crate) fn serialize<S: Serializer>(value: &impl Stored, to: S) -> Result<S::Ok, S::Error> {
    value.download().serialize(to)
}

pub(crate) fn deserialize<'de, T: Stored, D: Deserializer<'de>>(from: D) -> Result<T, D::Error> {
    T::OnHost::deserialize(from).map(T::upload)
}
