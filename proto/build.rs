//! Generates the messages and the service, with no need for `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=sanderling.proto");
    let descriptors = protox::compile(["sanderling.proto"], ["."])?;
    tonic_prost_build::configure()
        .boxed(".sanderling.v1.Order.order.load")
        .compile_fds(descriptors)?;
    Ok(())
}
