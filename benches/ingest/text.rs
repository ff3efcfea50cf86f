//! Varied English: sentences drawn from a small grammar, so that no text file is needed.

use rand::RngExt;
use rand::rngs::StdRng;

const OPENERS: &str = "Yesterday,|Last week,|As far as I can tell,|Unfortunately,|According to the help page,|After the update,|Since Monday,|\
    For some reason,|In most cases,|Before you answer, note that|I noticed that|My colleague says that|To be clear,|This morning,|Once again,";
const SUBJECTS: &str = "the courier|our finance team|the mobile app|a customer|the warehouse|my manager|the billing system|your support agent|\
    the checkout page|the bank|an administrator|the nightly export|our supplier|the new intern|the tracking link|the reseller|the scheduler";
const VERBS: &str = "rejected|changed|lost|confirmed|duplicated|cancelled|delayed|approved|forgot|updated|returned|charged|ignored|\
    replaced|reported|archived|requested|reviewed|split|merged|misread|refunded|reopened|forwarded|blocked|renamed|printed|checked";
const ADJECTIVES: &str = "second|original|damaged|monthly|missing|urgent|signed|corrected|annual|pending|shared|expired|partial|wrong|\
    latest|prepaid|international|temporary|oversized|discounted|final|internal|scanned|unpaid";
const NOUNS: &str = "invoice|parcel|subscription|password|address|refund|receipt|contract|order|payment|ticket|licence|report|voucher|\
    shipment|account|warranty|quote|booking|statement|label|deposit|catalogue|reminder|upgrade|attachment|balance|schedule";
const ENDINGS: &str = "without telling anyone|before the deadline|although it was already paid|for the third time|by mistake|\
    while the site was down|because the form timed out|and nobody knows why|as we had agreed|during the migration|at the last minute|\
    even though I asked them not to|within the hour|after a long call|so the totals no longer match|when the trial ended";

pub struct Grammar([Vec<&'static str>; 6]);

impl Grammar {
    pub fn new() -> Self {
        Self([OPENERS, SUBJECTS, VERBS, ADJECTIVES, NOUNS, ENDINGS].map(|choices| choices.split('|').collect()))
    }

    /// Between half and one and a half times `usual_bytes`.
    pub fn paragraph(&self, usual_bytes: usize, random: &mut StdRng) -> String {
        let (mut text, length) = (String::new(), random.random_range(usual_bytes / 2..usual_bytes * 3 / 2));
        while text.len() < length {
            let [opener, subject, verb, adjective, noun, ending] =
                self.0.each_ref().map(|choices| choices[random.random_range(0..choices.len())]);
            let number =
                if random.random_bool(0.3) { format!(" {}", random.random_range(100..99_999)) } else { String::new() };
            text += &format!("{opener} {subject} {verb} the {adjective} {noun}{number} {ending}. ");
        }
        text
    }
}
