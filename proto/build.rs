//! Generates the messages and the services, with no need for `protoc`.

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=sanderling.proto");
    let descriptors = protox::compile(["sanderling.proto"], ["."])?;
    let directory = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(directory.join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure()
        .boxed(".sanderling.v1.Order.order.load")
        .compile_fds(descriptors)?;
    Ok(())
}
