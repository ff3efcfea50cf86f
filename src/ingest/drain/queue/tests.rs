use super::*;
use crate::ingest::budget::Budget;
use crate::model::Timestamp;

const ROUND: usize = 8000;

/// Returns whether there was room.
async fn offer(queue: &Arc<Queue>, site: &str, weight: usize) -> bool {
    let site: SiteId = site.to_owned().try_into().unwrap();
    let Some(place) = queue.claim(&site, weight, Duration::ZERO).await else { return false };
    let parcel = Parcel { site, received_at: Timestamp(0), row_count: 0, stored_bytes: weight, chunks: Vec::new() };
    let memory = Budget::new(0, Default::default()).for_background();
    queue.push(Entry::all(vec![parcel], Backing { place, stretch: None, _memory: memory }));
    true
}

#[tokio::test]
async fn a_site_that_floods_leaves_another_room_and_a_place_in_the_next_round() {
    let queue = Queue::new(ROUND, Vec::new());
    for _ in 0..8 {
        assert!(offer(&queue, "flood", ROUND / 4).await);
    }
    assert!(!offer(&queue, "flood", ROUND / 4).await);
    assert!(offer(&queue, "modest", ROUND / 10).await);

    let round = queue.take_round();
    let sites: Vec<_> = round.iter().map(|entry| entry.parcel.site.as_str()).collect();
    assert_eq!(sites, ["flood", "modest", "flood", "flood", "flood"]);
    assert!(!offer(&queue, "flood", ROUND / 4).await, "a round in flight still holds its memory");
    drop(round);
    assert!(offer(&queue, "flood", ROUND / 4).await);
}
