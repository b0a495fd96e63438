use crate::Place;
use staunch_mock::conformance::Room;
use staunch_redb::RedbStore;

async fn in_a_file(room: Room) -> (RedbStore, Place) {
    let (place, max_bytes) = (Place::new(), if room == Room::Tight { 512 << 10 } else { 1 << 30 });
    (RedbStore::builder().max_bytes(max_bytes).open(&place.path).unwrap(), place)
}

staunch_mock::conformance!(in_a_file, flavor = "multi_thread", worker_threads = 2);
