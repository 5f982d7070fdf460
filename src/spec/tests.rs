use super::*;

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let message = "[[layers]]\ntype = 'linear'\nsparsty = 0.9".parse::<Description>().unwrap_err().to_string();
    assert!(message.starts_with("line 3") && message.ends_with("did you mean `sparsity`?"), "{message}");
}

#[test]
fn settings_that_would_be_ignored_are_refused() {
    let cases = [
        ("layers = [{ type = 'linear', kernel = 3 }]", "`kernel` means nothing"),
        ("layers = [{ type = 'linear', radius = 3 }]", "constrained = true"),
        ("layers = [{ type = 'linear' }]\nrecipes.sfw.sparsity = [0.5]", "means nothing for sfw"),
        ("layers = [{ type = 'linear', constrained = true }]\nrecipes.blended.radius = [1, 2]", "has 2 values"),
        ("version = 2\nlayers = [{ type = 'attention' }]", "update sparsewolf"),
    ];
    for (text, expected) in cases {
        let message = text.parse::<Description>().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_flag_beats_the_recipe_which_beats_the_layer() {
    let text = "layers = [{ type = 'linear', constrained = true, radius = 1, sparsity = 0.5 }]\nrecipes.blended = { radius = [2], epochs = 3 }";
    let resolve =
        |overrides: &Recipe| text.parse::<Description>().unwrap().resolved(Method::Blended, overrides).unwrap();
    let (plain, flagged) =
        (resolve(&Recipe::default()), resolve(&Recipe { radius: Some(vec![4.0]), ..Recipe::default() }));
    assert_eq!(
        [plain.layers[0].radius, flagged.layers[0].radius, flagged.layers[0].sparsity],
        [Some(2.0), Some(4.0), Some(0.5)]
    );
    assert_eq!(flagged.recipes[&Method::Blended].epochs, Some(3));
    assert_eq!(flagged.resolved(Method::Blended, &Recipe::default()).unwrap().to_toml(), flagged.to_toml());
}
