//! Keeping a client in a struct, and using it from a spawned task.

use crate::support::*;
use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use staunch::{BoxError, ClientBody, ClientLayer, ClientService, Error, ReplayBody};
use std::sync::Arc;
use tower::util::BoxCloneSyncService;
use tower::{Layer, Service, ServiceBuilder, ServiceExt};

struct Api {
    client: ClientService<Client<HttpConnector, ReplayBody<String>>>,
}

impl Api {
    async fn send(
        &self,
        request: Request<String>,
    ) -> Result<Response<ClientBody<Incoming>>, Error> {
        self.client.clone().oneshot(request).await
    }
}

#[tokio::test]
async fn a_client_is_named_in_a_struct_and_shared_with_a_task() {
    let server = flaky();
    let request = get(&server);
    let api = Arc::new(Api { client: ClientLayer::new().layer(hyper_client()) });
    tokio::spawn(async move { assert_hello(api.send(request).await.unwrap()).await })
        .await
        .unwrap();
}

#[tokio::test]
async fn a_client_is_readied_and_called_in_a_task() {
    let server = flaky();
    let request = get(&server);
    let mut client = ClientLayer::new().layer(hyper_client());
    let task = tokio::spawn(async move { client.ready().await?.call(request).await });
    assert_hello(task.await.unwrap().unwrap()).await;
}

/// Without the outer box, rustc may say that an "implementation of `From` is not general enough".
#[tokio::test]
async fn boxing_a_stack_whose_inner_type_mentions_box_error_lets_it_be_spawned() {
    let server = flaky();
    let request = get(&server);
    let inner = BoxCloneSyncService::new(hyper_client().map_err(BoxError::from));
    let client =
        BoxCloneSyncService::new(ServiceBuilder::new().layer(ClientLayer::new()).service(inner));
    tokio::spawn(async move { assert_hello(client.oneshot(request).await.unwrap()).await })
        .await
        .unwrap();
}
