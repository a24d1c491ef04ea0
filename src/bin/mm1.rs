//! The `mm1` command.

fn main() {
    wirepace::internal::mm1();
}
