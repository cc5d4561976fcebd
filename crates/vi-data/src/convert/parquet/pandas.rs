//! The index of a pandas data frame, which Parquet stores last and CSV first.

use parquet::file::metadata::ParquetMetaData;
use serde_json::Value;

use super::columns::{Column, Content};

/// An index with no name gives the names of the rows, and one with a name is a column.
pub fn index_first(mut columns: Vec<Column>, metadata: &ParquetMetaData) -> Vec<Column> {
    let pairs = metadata.file_metadata().key_value_metadata().into_iter().flatten();
    let notes = pairs.filter(|pair| pair.key == "pandas").find_map(|pair| pair.value.as_ref());
    let notes: Value = notes.and_then(|notes| serde_json::from_str(notes).ok()).unwrap_or_default();

    let is_unnamed = |column: &mut Column| column.name.starts_with("__index_level_");
    let unnamed = Vec::from_iter(columns.extract_if(.., is_unnamed));
    let row_names = unnamed.into_iter().next();
    let mut index =
        Vec::from_iter(row_names.map(|column| Column { name: String::new(), ..column }));
    for level in notes["index_columns"].as_array().into_iter().flatten() {
        let has_name = |name: &str| columns.iter().position(|column| column.name == name);
        if let Some(stored) = level.as_str().and_then(has_name) {
            index.push(columns.remove(stored));
        } else if let (Some(name), Some(start), Some(step)) =
            (level["name"].as_str(), level["start"].as_i64(), level["step"].as_i64())
            && has_name(name).is_none()
        {
            index.push(Column { name: name.to_owned(), content: Content::Counted(start, step) });
        }
    }
    index.extend(columns);
    index
}
