//! What the fuzzers of the readers have in common.

use sanderling_formats::{File, Input, decode};

/// That of the threads on which the product reads.
const STACK_BYTES: usize = 32 << 20;

/// Reads, binds and shows all messages. What follows a form feed is a file of properties.
pub fn read(name: &'static str, bytes: &[u8], times: &'static [f64]) {
    let Some(text) = decode(bytes) else { return };
    let (model, properties) = text.split_once('\x0c').unwrap_or((&text, ""));
    let mut input = Input::new(File::new(name, model));
    input.properties_file = (!properties.is_empty()).then(|| File::new("m.props", properties));
    let work = move || match input.read_for(times).and_then(|model| model.bind(&[])) {
        Ok(network) => {
            let warnings = network.warnings().into_iter().chain(network.caveats);
            warnings.for_each(|warning| drop(input.render_warning(&warning)));
        }
        Err(error) => drop(input.render_error(&error)),
    };
    std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).unwrap().join().unwrap();
}
