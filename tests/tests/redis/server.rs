//! The test server itself.

use staunch_tests::RedisServer;

#[test]
#[ignore = "needs redis-server"]
fn only_a_durable_server_keeps_its_data_when_killed() {
    for (mut server, kept) in [(RedisServer::start(), ""), (RedisServer::start_durable(), "1")] {
        assert_eq!(server.cli(&["SET", "a", "1"]), "OK");
        server.kill();
        assert!(std::net::TcpStream::connect(server.addr()).is_err());
        server.restart();
        assert_eq!(server.cli(&["GET", "a"]), kept);
    }
}
