use super::*;

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let message = Description::from_toml("[[layers]]\ntype = 'linear'\nsparsty = 0.9").unwrap_err();
    assert!(message.starts_with("line 3") && message.ends_with("did you mean `sparsity`?"), "{message}");
}

#[test]
fn settings_that_would_be_ignored_are_refused() {
    let cases = [
        ("layers = [{ type = 'linear', kernel = 3 }]", "`kernel` means nothing"),
        ("layers = [{ type = 'linear', radius = 3 }]", "constrained = true"),
        ("layers = [{ type = 'linear', constrained = true }]\nrecipes.blended.radius = [1, 2]", "has 2 values"),
        ("version = 2\nlayers = [{ type = 'attention' }]", "update sparsewolf"),
    ];
    for (text, expected) in cases {
        let message = Description::from_toml(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}
