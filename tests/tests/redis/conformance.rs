//! The rules of every store.

use crate::support::*;
use staunch_mock::conformance::Room;

async fn on_redis(room: Room) -> (RedisStore, RedisServer) {
    let server = RedisServer::start();
    let mut settings = patient(&server);
    if room == Room::Tight {
        // Durable records meet the table's limit, and disposable ones the server's.
        settings = settings.max_table_bytes(1 << 20);
        leave_room(&server, 2600 << 10);
    }
    (settings.build().unwrap(), server)
}

staunch_mock::conformance!(
    #[ignore = "needs redis-server"]
    on_redis
);
