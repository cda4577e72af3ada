"""A saved fit that is applied to other files names the options that do not carry over."""


def test_a_number_a_word_and_a_flag_are_each_named_as_they_were_typed(run, write, hats):
    write(hats, "first.csv")
    write(hats.iloc[1:], "second.csv")
    options = ["--bp 16000", "--decimal point", "--same-molecule"]
    assert run(f"fit first.csv {' '.join(options)} --output saved.json").status == 0
    warnings = run("fit --from saved.json second.csv --json").json["warnings"]
    (message,) = (w["message"] for w in warnings if w["code"] == "unused-setting")
    assert [option for option in options if option not in message] == []
