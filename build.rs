//! Generates `wire::stored` from `proto/`. It needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files = protox::compile(["parcel.proto", "outbox.proto"], ["proto"])?;
    Ok(prost_build::Config::new().bytes(["."]).boxed("Item.kind.record").boxed("Item.kind.event").compile_fds(files)?)
}
