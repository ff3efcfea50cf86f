//! Listing the different words of a period of `texts`, into `words`.

use super::summaries::Unsummarized;
use crate::store::client::long_list;
use crate::store::query::search::{IDS, LONG_ID_BYTES};
use crate::store::{Result, SiteStore, Summary, Table};

/// Of text, for each row of `words`. So no row is much larger, however long or varied the words are.
const BYTES_PER_PIECE: u64 = 32 << 20;
/// A period with more text gets a list for each minute, so that a search which finds a word reads little else.
const BYTES_PER_LIST: u64 = 4 << 20;

impl SiteStore {
    /// One scan gives the words and the fingerprint, so they are of the same rows on any replica.
    pub(super) async fn list_words(&self, periods: &[Unsummarized]) -> Result<()> {
        let list = |value: fn(&Unsummarized) -> u64| long_list(&Vec::from_iter(periods.iter().map(value)));
        let (numbers, period) = (list(|one| one.period.into()), Summary::Words.period());
        let sql = format!(
            "INSERT INTO words (site_id, period, first_minute, minutes, piece, pieces, fingerprint, words, long_ids)
             WITH indexOf({numbers}, period) AS place, {}[place] AS pieces
             SELECT
                 {{site:String}}, period, first_minute, minutes, xxh3(word) % pieces AS piece, any(pieces),
                 sum(sum(share)) OVER (PARTITION BY period),
                 arrayStringConcat(groupArrayIf(word, NOT is_long_id), ' '),
                 arrayStringConcat(groupArrayIf(word, is_long_id), ' ')
             FROM (
                 SELECT period, first_minute, minutes, word, sumIf(row_hash, nth <= 1) AS share,
                     min(nth > said) AND length(word) >= {LONG_ID_BYTES} AND match(word, '[0-9]') AS is_long_id
                 FROM (
                     SELECT {period} AS period, {}[indexOf({numbers}, period)] AS minutes,
                         minute - minute % minutes AS first_minute,
                         {} AS row_hash, splitByWhitespace(text) AS of_text, length(of_text) AS said,
                         arrayConcat(of_text, splitByWhitespace({IDS})) AS all_words
                     FROM {}
                 )
                 LEFT ARRAY JOIN all_words AS word, arrayEnumerate(all_words) AS nth
                 GROUP BY period, first_minute, minutes, word
             )
             GROUP BY period, first_minute, minutes, piece",
            list(|one| one.bytes.div_ceil(BYTES_PER_PIECE)),
            list(|one| if one.bytes > BYTES_PER_LIST { 1 } else { Summary::Words.minutes().into() }),
            Summary::Words.row_hash(),
            self.query().select_raw(Table::Texts).and(format!("{period} IN {numbers}")),
        );
        self.insert_selected(&sql).await
    }
}
