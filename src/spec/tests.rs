use super::*;

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let message = Description::from_toml("[[layers]]\ntype = 'linear'\nsparsty = 0.9").unwrap_err();
    assert!(message.starts_with("line 3") && message.ends_with("did you mean `sparsity`?"), "{message}");
}

#[test]
fn a_value_of_the_wrong_type_gets_its_key_and_what_it_should_be_in_plain_words() {
    let cases = [
        ("augment = { crop = 0.5 }", "expected a whole number from 0 to 65535 for `crop`"),
        ("recipes.adam.epochs = -3", "expected a whole number without a sign for `recipes.adam.epochs`"),
        ("recipes.adam = { warm_up = 'short' }", "expected a number for `warm_up`"),
        ("scaling = 3", "expected a word in quotes or a table for `scaling`"),
    ];
    for (line, expected) in cases {
        let message = Description::from_toml(&format!("layers = [{{ type = 'linear' }}]\n{line}")).unwrap_err();
        assert!(message.starts_with("line 2") && message.ends_with(expected), "{message}");
    }
}

#[test]
fn a_number_past_single_precision_is_refused() {
    let cases = [
        ("layers = [{ type = 'linear' }]\nrecipes.adam.learning_rate = 1e300", "in single precision, not 1e300"),
        ("layers = [{ type = 'linear', constrained = true, radius = 1e300 }]", "in single precision, not 1e300"),
    ];
    for (text, expected) in cases {
        let message = Description::from_toml(text).unwrap_err();
        assert!(message.ends_with(expected), "{message}");
    }
}

#[test]
fn settings_that_would_be_ignored_are_refused() {
    let cases = [
        ("layers = [{ type = 'linear', kernel = 3 }]", "`kernel` means nothing"),
        ("layers = [{ type = 'linear', radius = 3 }]", "constrained = true"),
        ("layers = [{ type = 'linear', constrained = true }]\nrecipes.blended.radius = [1, 2]", "has 2 values"),
        (
            "layers = [{ type = 'conv', outputs = 2, kernel = 2, whiten = true }]\nrecipes.gmp.constrained = ['conv1']",
            "`conv1` has `whiten` and is not trained",
        ),
        ("version = 99\nlayers = [{ type = 'attention' }]", "update sparsewolf"),
    ];
    for (text, expected) in cases {
        let message = Description::from_toml(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn bad_wiring_is_refused_with_the_names_of_the_layers() {
    let cases = [
        ("input = 'fc2' }, { LINEAR }, { LINEAR", "cycle: `fc1` reads `fc2`, which reads `fc1`"),
        ("}, { type = 'add', with = 'add1' }, { LINEAR", "cycle: `add1` reads `add1`"),
        ("}, { type = 'add', with = 'fc11' }, { LINEAR", "layer `add1`: its `with` is `fc11`"),
        ("input = 'inptu' }, { LINEAR", "did you mean `input`?"),
        ("}, { LINEAR, input = 'input'", "no layer reads `fc1`"),
        ("}, { type = 'add' }, { LINEAR", "layer `add1`: `with` is missing"),
        ("with = 'input' }, { LINEAR", "`with` means nothing"),
        ("name = 'input' }, { type = 'add', with = 'input' }, { LINEAR", "rename that layer"),
        ("}, { type = 'add', with = ['fc1'] }, { LINEAR", "expected a string for `with`"),
    ];
    for (rest, expected) in cases {
        let text = format!("layers = [{{ LINEAR, {rest} }}]").replace(", }", " }");
        let message = Description::from_toml(&text.replace("LINEAR", "type = 'linear', outputs = 4")).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_layer_runs_after_one_that_it_names_further_down() {
    let text = "layers = [
        { name = 'sum', type = 'add', input = 'input', with = 'branch' },
        { name = 'branch', type = 'batch-norm', input = 'input' },
        { name = 'head', type = 'linear', input = 'sum' },
    ]";
    let description = Description::from_toml(text).unwrap();
    let order = in_running_order(&description.layers).unwrap();
    let names: Vec<&str> = order.iter().map(|(layer, _)| layer.name.as_str()).collect();
    assert_eq!(names, ["branch", "sum", "head"]);
    assert_eq!(order[1].1, [Source::Input, Source::Layer(0)]);
    assert_eq!(order[2].1, [Source::Layer(1)]);
}
