//! One conformance suite, over every front end. A new one implements `FrontEnd`, and is named
//! at the end of this file.

mod fuse;
mod interface;
mod nbd;
mod suite;
mod ublk;
mod vhost;

/// Calls the macro `$action` with `$start` and the names of the suite's tests.
macro_rules! for_the_suite {
    ($action:ident!($($start:tt)*)) => {
        $action! {
            $($start)*,
            random_requests_agree_with_a_model_in_each_write_mode,
            a_flush_covers_every_client_and_fua_only_its_own_write,
            zeroing_gives_zeros_even_on_a_disk_that_cannot_zero_or_punch,
            a_request_past_the_end_fails_and_changes_nothing,
            a_read_only_export_is_never_changed,
            a_failing_disk_gives_errors_and_loses_nothing,
            hits_are_answered_while_a_miss_waits,
            a_waiting_write_is_not_overtaken,
            a_crowd_beyond_the_budget_is_served,
            a_recording_has_each_request_and_gives_the_simulator_the_live_hits
        }
    };
}

/// A boot is costly, so this is one test for the whole suite.
#[test]
fn over_ublk_in_the_guest() {
    use crate::guest::Guest;

    macro_rules! run {
        ($front_end:ty, $($name:ident),*) => {$(
            println!(stringify!($name));
            suite::$name::<$front_end>();
        )*};
    }
    if Guest::is_inside() {
        for_the_suite!(run!(ublk::Ublk));
        println!("the suite has passed");
    } else if let Some(mut guest) = Guest::new() {
        guest.option("--timeout", "1500");
        crate::support::assert_mentions(&guest.run_again(), &["the suite has passed"]);
    }
}

macro_rules! conforms {
    ($($module:ident: $front_end:ty),*) => {$(
        mod $module {
            for_the_suite!(conforms!(@tests $front_end));
        }
    )*};
    (@tests $front_end:ty, $($name:ident),*) => {$(
        #[test]
        fn $name() {
            use crate::front_ends::interface::FrontEnd;

            if <$front_end>::is_available() && crate::support::have_tools(&["nbdkit"]) {
                super::suite::$name::<$front_end>();
            }
        }
    )*};
}

conforms!(over_fuse: super::fuse::Fuse, over_nbd: super::nbd::Nbd, over_vhost_user: super::vhost::Vhost);
