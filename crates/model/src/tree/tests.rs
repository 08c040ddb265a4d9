use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::json::Json;

fn any_json() -> impl Strategy<Value = Json> {
    let text = prop_oneof!["(|007|7|true|null| x |<&>)", any::<String>()];
    let leaf = prop_oneof![
        Just(Json::Null),
        any::<bool>().prop_map(Json::from),
        any::<i64>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        text.prop_map(Json::from)
    ];
    leaf.prop_recursive(4, 40, 4, |inner| {
        let members = prop::collection::vec(("(a|b|item|_e|@a|@xmlns|@_e|#text|a b|)", inner.clone()), 0..4);
        prop_oneof![
            prop::collection::vec(inner, 0..3).prop_map(Json::from),
            members.prop_map(Json::from_iter)
        ]
    })
}

fn any_xpath() -> impl Strategy<Value = String> {
    let step =
        r"(a|b|c|x%20y|\*|\.\.|\.|a\[b\]|\*\[\.=1\]|b\[1\]|a\[\.\./c\]|a\[/data/c/a\]|parent::\*|text\(\))";
    let path = ("(/data/|/data//|//||\\$originalContext/)", prop::collection::vec(step, 1..4));
    let path = path.prop_map(|(start, steps)| start + &steps.join("/"));
    (path.clone(), r"( \| | = | \* | div | or |\+)", path)
        .prop_map(|(one, operator, other)| one + &operator + &other)
}

/// Only the elements at, above or below one of the paths.
fn within(element: &Element, above: &[&str], focus: &[Path]) -> Element {
    let path = [above, &[element.name.as_str()]].concat();
    let is_kept = |child: &&Arc<Element>| {
        focus.iter().any(|it| it.meets(&[&path[..], &[child.name.as_str()]].concat()))
    };
    element.with_children(
        element.children.iter().filter(is_kept).map(|it| Arc::new(within(it, &path, focus))).collect(),
    )
}

proptest! {
    #[test]
    fn json_reads_back_as_it_was_written_and_its_xml_is_well_formed(json in any_json()) {
        let element = Element::from_json("e", &json);
        let stored: Element = serde_json::from_str(&serde_json::to_string(&element).unwrap()).unwrap();
        prop_assert_eq!(stored.to_json(), json);
        prop_assert_eq!(Element::from_xml(&element.to_xml()).unwrap().children.len(), element.children.len());
    }

    #[test]
    fn an_xpath_reads_nothing_outside_its_focus(text in any_xpath()) {
        let leaves = json!({"a": 1, "b": [2, 3], "c": 4, "x y": 5});
        let branch = json!({"a": leaves, "b": leaves, "c": 6, "x y": leaves});
        let tree = Element::from_json(DATA, &json!({"a": branch, "b": branch, "c": leaves}));
        let Ok(xpath) = XPath::parse(&text) else { return Ok(()) };
        let focus = [xpath.focus(&[DATA, "a"]), vec![Path::of(&[DATA, "a", "none"])]].concat();
        let outcome = |tree: &Element| {
            Queryable::new(tree).evaluate(&xpath, &[0]).map(|found| (found.text, found.hits.map(|hits| hits.len())))
        };
        prop_assert_eq!(outcome(&within(&tree, &[], &focus)), outcome(&tree));
    }

    #[test]
    fn no_text_breaks_a_parser(text in r#"([a-c/\[\]()'"@*.:%$|=é{} -]|%2F|%FF|twins/|::){0,24}"#) {
        _ = (Address::parse(&text), XPath::parse(&text), Path::parse(&text), Element::from_xml(&text));
        if let Ok(address) = Address::of(&["x", &text]) {
            let tree = Element::holding(DATA, [Element::holding("x", [Element::named("other"), Element::named(&text)])]);
            prop_assert_eq!(Queryable::new(&tree).select(address.xpath()).unwrap()[0].trail.clone(), [0, 1]);
        } else {
            prop_assert_eq!(text, "");
        }
    }
}

#[test]
fn a_path_into_one_twin_needs_only_that_twin() {
    let address = Address::parse("twins/http%3A%2F%2Fa%2Fb(1)/*[.>1]").unwrap();
    assert_eq!(address.xpath().focus(&[DATA]), [Path::of(&[DATA, TWINS, "http://a/b(1)"])]);
}

#[test]
fn rereading_a_large_tree_for_each_element_is_refused() {
    let tree = Element::holding(DATA, (0..5000).map(|_| Element::leaf("a", &"x".repeat(100))));
    let select = |text| Queryable::new(&tree).select(&XPath::parse(text).unwrap());
    assert!(matches!(select("/data/a[string(/)='y']"), Err(crate::Invalid::TooComplex(_))));
    assert_eq!(select("/data/a[.='y']"), Ok(Vec::new()));
    let quadratic = "/data[translate(., ., '')]";
    assert!(matches!(select(quadratic), Err(crate::Invalid::TooComplex(_))));
}

#[test]
fn nesting_is_bounded_before_it_is_parsed() {
    for (open, close) in
        [("(", ")"), ("a[", "]"), ("-", ""), ("1 + ", ""), ("1 * ", ""), ("a|", ""), ("not(", ")")]
    {
        let nested = |depth| XPath::parse(&format!("{}a{}", open.repeat(depth), close.repeat(depth)));
        nested(limits::XPATH_TERMS).unwrap();
        assert!(nested(3000).unwrap_err().to_string().contains("at most 128"));
    }
}

#[test]
fn an_element_of_any_name_is_found_by_its_own_step() {
    for name in ["a(b)", "x=y", "_e", "it's \"so\"", "a[", "@a", "..", "div", "a/b"] {
        let tree = Element::holding(DATA, [Element::named("other"), Element::named(name)]);
        let hits =
            Queryable::new(&tree).select(Address::parse(&address_step(name)).unwrap().xpath()).unwrap();
        assert_eq!(hits, [Hit { trail: vec![1], part: None }], "{name}");
    }
}

#[test]
#[ignore = "needs xmllint"]
fn xpaths_come_to_what_libxml2_says() {
    use proptest::strategy::ValueTree;
    let xml = r#"<data n="2">x<a n="1">1<b>2</b><b n="3">3<div>4</div></b></a><b> 2 </b><a>y<or/><a n="y">0.5</a></a></data>"#;
    let step = r"(a|b|div|\*|\.\.|\.|text\(\)|node\(\)|(ancestor|ancestor-or-self|descendant|following|preceding|following-sibling|preceding-sibling|self)::(\*|a|node\(\)))";
    let predicate = r"(|||\[1\]|\[2\]|\[last\(\)\]|\[b!=2\]|\[@n>1\]|\[\.=\.\./\*/@n\]|\[position\(\) mod 2=0\]|\[not\(\*\)\])";
    let step =
        (step, predicate).prop_map(|(step, test)| if step.starts_with('.') { step } else { step + &test });
    let path =
        (r"(/data/|//|\(//a\|//b\)/|\(//b\)\[2\]/)", prop::collection::vec(step, 1..4), r"(|||/@n|/@\*)");
    let path = path.prop_map(|(start, steps, end)| start + &steps.join("/") + &end).boxed();
    let call = ("(count|sum|name|string|boolean|number|normalize-space|string-length)", path.clone());
    let operand =
        prop_oneof![path, call.prop_map(|(name, path)| format!("{name}({path})")), r"(2|'y'|true\(\))"]
            .boxed();
    let expression = (operand.clone(), r"( = | != | < | >= | and | or | - | \* )", operand.clone());
    let expression =
        prop_oneof![operand, expression.prop_map(|(left, operator, right)| left + &operator + &right)];

    let (tree, mut runner) =
        (Element::from_xml(xml).unwrap(), proptest::test_runner::TestRunner::deterministic());
    for _ in 0..40 {
        let texts = Vec::from_iter((0..100).map(|_| expression.new_tree(&mut runner).unwrap().current()));
        let all = format!("concat({}, '')", texts.join(", ';', "));
        let script = ["-c", r#"echo "$0" | xmllint --xpath "$1" -"#, xml, &all];
        let said = String::from_utf8(std::process::Command::new("sh").args(script).output().unwrap().stdout)
            .unwrap();
        let answers = Vec::from_iter(said.trim_end_matches('\n').split(';'));
        assert_eq!(answers.len(), texts.len());
        for (text, answer) in texts.iter().zip(answers) {
            assert_eq!(
                Queryable::new(&tree).evaluate(&XPath::parse(text).expect(text), &[]).unwrap().text,
                answer,
                "{text}"
            );
        }
    }
}
