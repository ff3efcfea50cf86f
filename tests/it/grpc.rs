//! OTLP over gRPC, with tonic's generated clients; and TLS on both ports.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::logs::v1::logs_service_client::LogsServiceClient;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::metrics::v1::metrics_service_client::MetricsServiceClient;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_client::TraceServiceClient;
use prost::Message;
use serde_json::json;
use tokio::runtime::Runtime;
use tonic::codec::CompressionEncoding;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};
use tonic::{Code, Request, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_types::StatusExt;

use crate::harness::spans::{self, Building, Span, call};
use crate::harness::{ADMIN_KEY, Collector, Reply, fixture, scratch};

pub struct Grpc {
    runtime: Runtime,
    channel: Channel,
}

fn with_token<T>(message: T, token: &str) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    request
}

impl Grpc {
    pub fn connect(collector: &Collector, tls: Option<ClientTlsConfig>) -> Self {
        let (runtime, endpoint) = (Runtime::new().unwrap(), Channel::from_shared(collector.grpc_url.clone()).unwrap());
        let endpoint = tls.map_or(endpoint.clone(), |tls| endpoint.tls_config(tls).unwrap());
        Self { channel: runtime.block_on(endpoint.connect()).unwrap(), runtime }
    }

    pub fn export(
        &self,
        token: &str,
        spans: &[Span],
        encoding: Option<CompressionEncoding>,
    ) -> Result<ExportTraceServiceResponse, Status> {
        let client = TraceServiceClient::new(self.channel.clone());
        let mut client = encoding.map_or(client.clone(), |encoding| client.send_compressed(encoding));
        self.runtime.block_on(client.export(with_token(spans::request(spans), token))).map(tonic::Response::into_inner)
    }
}

#[test]
fn traces_logs_and_health_are_served() {
    let collector = Collector::start();
    let (site, grpc) = (collector.site(), Grpc::connect(&collector, None));
    for (trace, encoding) in (1..).zip([None, Some(CompressionEncoding::Gzip), Some(CompressionEncoding::Zstd)]) {
        let larger_than_grpc_s_default = call(trace, 1, 0).with(json!({"blob": "x".repeat(5 << 20)}));
        assert_eq!(grpc.export(&site.id, &[larger_than_grpc_s_default], encoding).unwrap().partial_success, None);
        site.run_shows(trace, json!({"input_tokens": 1000}));
    }
    assert_eq!(grpc.export(&site.id, &[], None).unwrap().partial_success, None);
    assert_eq!(
        grpc.export(&site.id, &[call(0, 1, 0), call(9, 1, 0)], None).unwrap().partial_success.unwrap().rejected_spans,
        1
    );

    let logs = ExportLogsServiceRequest::decode(&*std::fs::read(fixture("otlp/py-openai-v2-logs/01.logs.pb")).unwrap())
        .unwrap();
    let answer = grpc.runtime.block_on(LogsServiceClient::new(grpc.channel.clone()).export(with_token(logs, &site.id)));
    assert_eq!(answer.unwrap().into_inner().partial_success, None);
    collector.flush();
    assert_eq!(collector.database().sql("SELECT count() FROM spans WHERE part = 'content'"), json!([[8]]));
    let health = grpc.runtime.block_on(HealthClient::new(grpc.channel.clone()).check(HealthCheckRequest::default()));
    assert_eq!(health.unwrap().into_inner().status().as_str_name(), "SERVING");
}

#[test]
fn only_what_should_be_sent_again_has_a_retryable_code() {
    let collector = Collector::with(&["--max-request-mib", "1"]);
    let (site, grpc) = (collector.site_with(json!({"rate_limit_per_minute": 2})), Grpc::connect(&collector, None));
    let refusal = |token: &str, spans: &[Span], encoding| {
        let status = grpc.export(token, spans, encoding).unwrap_err();
        (status.code(), status.get_details_retry_info().is_some())
    };
    let large = [call(1, 1, 0).with(json!({"blob": "x".repeat(2 << 20)}))];
    assert_eq!(refusal("nobody", &large, None), (Code::Unauthenticated, false));
    assert_eq!(refusal(&site.read_key, &[], None), (Code::PermissionDenied, false));
    assert_eq!(refusal(&site.id, &large, None), (Code::ResourceExhausted, false));
    assert_eq!(refusal(&site.id, &large, Some(CompressionEncoding::Gzip)), (Code::ResourceExhausted, false));
    assert_eq!(refusal(&site.id, &[], None), (Code::Unavailable, true));
    let metrics = grpc
        .runtime
        .block_on(MetricsServiceClient::new(grpc.channel.clone()).export(ExportMetricsServiceRequest::default()));
    assert_eq!(metrics.unwrap_err().code(), Code::Unimplemented);
}

#[test]
fn both_ports_serve_tls() {
    let (folder, pair) = (scratch(), rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    let [certificate, key] =
        [("cert.pem", pair.cert.pem()), ("key.pem", pair.signing_key.serialize_pem())].map(|(name, pem)| {
            std::fs::write(folder.path().join(name), pem).unwrap();
            folder.path().join(name).to_str().unwrap().to_owned()
        });
    let collector = Collector::with(&["--tls-cert", &certificate, "--tls-key", &key]);
    let grpc =
        Grpc::connect(&collector, Some(ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pair.cert.pem()))));
    grpc.export(&collector.printed("Authorization=Bearer"), &[call(1, 1, 0)], None).unwrap();
    let https = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_certs_only([reqwest::Certificate::from_der(pair.cert.der()).unwrap()])
        .build()
        .unwrap();
    assert_eq!(
        Reply::of(https.get(format!("{}/api/v1/stats", collector.url)).bearer_auth(ADMIN_KEY)).json(200)["totals"]["runs"],
        1
    );
    assert!(https.get(collector.url.replace("https", "http") + "/healthz").send().is_err());
}
