//! A model's data with its tables read and joined.

use enlsip_data::Source;
use enlsip_data::join::{Conditions, Joined, TableCount};
use enlsip_data::table::TableSource;

use super::data::Data;
use super::error::Error;
use super::model::Model;
use super::ranks::Ranks;

/// Work is repeated this often with the parts of arrays that it has asked for. Then it gets them all.
const MOST_ATTEMPTS: usize = 4;

/// What a model reads.
pub(super) struct Bound {
    pub data: Data,
    /// Only if the model has tables or dimensions, or the data are a table.
    joined: Option<Joined>,
}

impl Bound {
    pub fn new(
        model: &Model,
        data: &Data,
        conditions: Conditions<'_>,
        ranks: &Ranks,
    ) -> Result<Self, Error> {
        let data = ranks.agree(data.with_tables_of(model))?;
        let document = &model.document;
        let named = document
            .plan
            .tables
            .iter()
            .map(|table| &*data.tables[&table.name]);
        let tables: Vec<&dyn TableSource> = named.chain(data.columns.as_deref()).collect();
        if ranks.dissenter(tables.len() as u64).is_none()
            && tables.is_empty()
            && document.dimensions.is_empty()
        {
            return Ok(Self { data, joined: None });
        }
        data.check_same(ranks)?;
        let plan = match data.columns {
            Some(_) => document.plan_with_columns(),
            None => document.plan.clone(),
        };
        let joined = Some(Joined::new(
            &plan,
            &tables,
            data.source.clone(),
            conditions,
        )?);
        Ok(Self { data, joined })
    }

    pub fn source(&self) -> Option<&dyn Source> {
        (self.joined.as_ref().map(|joined| joined as _)).or(self.data.source())
    }

    /// Does `work`, which reads the [`source`](Self::source) and makes no call to other ranks.
    ///
    /// A rank holds only a part of a table's large arrays. It learns which others it needs by
    /// doing the work, and then does it again, which `work` is told.
    pub fn reading<T>(&self, ranks: &Ranks, mut work: impl FnMut(bool) -> T) -> T {
        let mut attempts = 0;
        loop {
            let outcome = work(attempts > 0);
            attempts += 1;
            if !self
                .joined
                .as_ref()
                .is_some_and(|it| it.fetch(attempts >= MOST_ATTEMPTS, ranks))
            {
                return outcome;
            }
        }
    }

    /// Frees all parts of the tables' large arrays but those that `rehearsal` reads.
    pub fn keep_only(&self, rehearsal: impl FnOnce()) {
        if let Some(joined) = &self.joined {
            joined.keep_only(rehearsal);
        }
    }

    /// The bytes that this rank holds of the tables.
    pub fn bytes(&self) -> u64 {
        self.joined.as_ref().map_or(0, Joined::bytes)
    }

    /// The most that it has held while it joined them.
    pub fn peak_bytes(&self) -> u64 {
        self.joined.as_ref().map_or(0, Joined::peak_bytes)
    }

    pub fn counts(&self) -> &[TableCount] {
        self.joined.as_ref().map_or(&[], Joined::counts)
    }

    pub fn warnings(&self) -> &[String] {
        self.joined.as_ref().map_or(&[], Joined::warnings)
    }
}
