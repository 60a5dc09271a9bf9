//! Who gets what from a coordinator, and whom a client believes.

use std::io::{Read, Write};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use sanderling_proto::wire::coordinator_client::CoordinatorClient;
use sanderling_proto::{Client, MAX_MESSAGE_BYTES, Role, wire};
use serde_json::Value;
use tonic::{Code, Request};
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;

use crate::cluster::{COORDINATOR, QUESTION, coordinator, list, serving};
use crate::support::{Sandbox, UNIT};

fn access(sandbox: &Sandbox) -> Value {
    serde_json::from_str(&sandbox.read("cluster/access.json")).unwrap()
}

/// Writes the access file with some fields changed.
fn forge(sandbox: &Sandbox, name: &str, changes: &[(&str, Value)]) {
    let mut forged = access(sandbox);
    changes.iter().for_each(|(key, value)| forged[key] = value.clone());
    sandbox.write(name, forged.to_string());
}

#[test]
fn each_token_is_good_for_its_role_alone() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.run("status").assert_fails(1, "cannot read the access file");
    let _coordinator = coordinator(&sandbox);
    #[cfg(unix)]
    for name in ["access.json", "worker-access.json", "secrets.json", "journal.sqlite"] {
        let metadata = sandbox.path().join("cluster").join(name).metadata().unwrap();
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&metadata) & 0o777, 0o600, "{name}");
    }
    assert!(
        !sandbox
            .read("cluster/worker-access.json")
            .contains(access(&sandbox)["token"].as_str().unwrap())
    );
    sandbox.run(&format!("submit {QUESTION} --detach"));

    forge(
        &sandbox,
        "wrong.json",
        &[("token", "0".repeat(64).into()), ("worker_token", "0".into())],
    );
    forge(&sandbox, "none.json", &[("token", Value::Null), ("worker_token", Value::Null)]);
    let submit = format!("submit {QUESTION} --max-time 5s");
    let of_clients = ["status", "workers", "results 1", "cancel 1", "remove 1", &submit];
    for command in of_clients.into_iter().chain(["health", "worker --idle-timeout 5s"]) {
        sandbox.run(&format!("{command} --access wrong.json")).assert_fails(1, "token is wrong");
        sandbox.run(&format!("{command} --access none.json")).assert_fails(1, "token is wrong");
    }
    for command in of_clients {
        sandbox
            .run(&format!("{command} --access cluster/worker-access.json"))
            .assert_fails(1, "only for working");
    }
    forge(&sandbox, "client.json", &[("worker_token", Value::Null)]);
    sandbox
        .run("worker --idle-timeout 5s --access client.json")
        .assert_fails(1, "not good for working");
    let runs = list(&sandbox, "status --access client.json", "runs");
    assert!(runs.len() == 1 && runs[0]["state"] == "waiting");
}

#[test]
fn neither_side_speaks_without_tls_or_to_a_stranger() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator = coordinator(&sandbox);
    let mut plain =
        std::net::TcpStream::connect(access(&sandbox)["addresses"][0].as_str().unwrap()).unwrap();
    plain.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
    let mut reply = Vec::new();
    let _ = plain.read_to_end(&mut reply);
    assert!(matches!(reply[..], [] | [21, _, _, 0, 2, _, _]), "more than a TLS alert: {reply:?}");

    assert_eq!(sandbox.run("coordinator --dir other --init").code, 0);
    let other: Value = serde_json::from_str(&sandbox.read("other/access.json")).unwrap();
    forge(&sandbox, "stranger.json", &[("certificate", other["certificate"].clone())]);
    for command in ["status", "worker --idle-timeout 5s"] {
        sandbox
            .run(&format!("{command} --access stranger.json"))
            .assert_fails(1, "is not the coordinator of the access file");
    }
}

#[test]
fn no_secret_reaches_a_log() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    // A pipe would fill up.
    let start = |name: &str, line: &str| {
        sandbox.start_after(&format!("export SANDERLING_LOG=trace; exec 2>{name}.log"), line)
    };
    let _coordinator = serving(&sandbox, start("coordinator", COORDINATOR));
    let _worker = start("worker", "worker --threads 1 --idle-timeout 150s");
    assert_eq!(start("client", &format!("submit {QUESTION}")).wait().code, 0);
    let secrets: Value = serde_json::from_str(&sandbox.read("cluster/secrets.json")).unwrap();
    let key = secrets["authority_key"].as_str().unwrap().lines().nth(2).unwrap();
    for name in ["coordinator", "worker", "client"] {
        let log = sandbox.read(&format!("{name}.log"));
        let hidden =
            [secrets["token"].as_str().unwrap(), secrets["worker_token"].as_str().unwrap(), key];
        assert!(
            log.contains("TRACE") && hidden.iter().all(|secret| !log.contains(secret)),
            "{name}"
        );
    }
}

#[test]
fn own_certificates_and_several_names_work() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let mut params = CertificateParams::new(["localhost".into()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "a company");
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let signed =
        CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
    sandbox.write("ca.pem", authority.pem() + &authority.key().serialize_pem());
    sandbox.write("own.pem", signed.pem());
    sandbox.write("own.key", key.serialize_pem());

    let with = |options: &str| sandbox.start(&format!("{COORDINATOR} {options}"));
    let signed = "--tls-cert own.pem --tls-key own.key --tls-ca ca.pem";
    with(signed).wait().assert_fails(2, "would be refused for 127.0.0.1");
    with("--tls-cert own.pem --tls-key ca.pem")
        .wait()
        .assert_fails(2, "is not the unencrypted key of own.pem");
    with("--tls-cert own.key --tls-key own.key")
        .wait()
        .assert_fails(2, "own.key holds no certificate");
    for options in [
        &format!("{signed} --advertise localhost"),
        // As `openssl req -x509` makes them: its own authority, and here with its key in the same file.
        "--tls-cert ca.pem --tls-key ca.pem",
        "--tls-cert own.pem --tls-key own.key",
    ] {
        let _coordinator = serving(&sandbox, with(options));
        assert!(!sandbox.read("cluster/access.json").contains("PRIVATE"));
        assert_eq!(sandbox.run(&format!("submit {QUESTION} --detach")).code, 0);
    }

    // This port is ours, and nothing answers on it.
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let _coordinator =
        serving(&sandbox, with(&format!("--advertise {},localhost", mute.local_addr().unwrap())));
    assert_eq!(access(&sandbox)["addresses"].as_array().unwrap().len(), 2);
    assert_eq!(list(&sandbox, "status", "runs").len(), 3);
}

#[tokio::test]
async fn reflection_needs_a_token_and_messages_have_a_limit() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let _coordinator = coordinator(&sandbox);
    let client =
        Client::open(&sandbox.path().join("cluster/access.json"), Role::Client).await.unwrap();
    let question = || {
        let message_request = Some(MessageRequest::ListServices(String::new()));
        tokio_stream::once(ServerReflectionRequest { host: String::new(), message_request })
    };
    let mut reflection = ServerReflectionClient::new(client.channel());
    let refused = reflection.server_reflection_info(Request::new(question())).await;
    assert_eq!(refused.unwrap_err().code(), Code::Unauthenticated);
    let mut replies =
        reflection.server_reflection_info(client.request(question())).await.unwrap().into_inner();
    let services = format!("{:?}", replies.message().await.unwrap());
    assert!(
        ["sanderling.v1.Coordinator", "sanderling.v1.Leases", "grpc.health.v1.Health"]
            .iter()
            .all(|name| services.contains(name))
    );

    for (bytes, code) in
        [(MAX_MESSAGE_BYTES + 1, Code::OutOfRange), (17 << 20, Code::InvalidArgument)]
    {
        let model = Some(wire::File { name: "m.san".into(), text: " ".repeat(bytes) });
        let submission = wire::Submission {
            job: Some(wire::Job { model, ..wire::Job::default() }),
            key: String::new(),
        };
        let status = CoordinatorClient::new(client.channel())
            .submit(client.request(submission))
            .await
            .unwrap_err();
        assert!(status.code() == code && status.message().contains("limit"), "{status}");
    }
}
