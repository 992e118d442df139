//! Reads `modelDescription.xml`.

use std::collections::HashMap;
use std::path::Path;

use agent_api::prelude::*;
use cosim::{Causality, Port, Type, Unit};
use encoding_rs::{Encoding, UTF_8};
use roxmltree::{Document, Node, ParsingOptions};

const MOST_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    Two,
    Three,
}

/// A variable's type in C. Each has the name that FMI 3 gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Native {
    Float32,
    Float64,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Boolean,
    String,
    Binary,
}

pub struct ModelDescription {
    pub version: Version,
    pub token: String,
    /// The name of its library.
    pub identifier: String,
    pub tolerance: Option<f64>,
    pub returns_early: bool,
    pub can_go_back: bool,
    pub has_fixed_step: bool,
    pub variables: Vec<Variable>,
}

#[derive(Clone)]
pub struct Variable {
    /// Its dimensions are filled in once the structural parameters are known.
    pub port: Port,
    pub reference: u32,
    pub native: Native,
    pub dimensions: Vec<Dimension>,
    /// Whether it can be set before the initialisation.
    pub takes_start: bool,
    pub is_structural: bool,
    /// Its start value, if that is a whole number, as that of a dimension is.
    pub whole_start: Option<u64>,
}

#[derive(Clone, Copy)]
pub enum Dimension {
    Fixed(u64),
    /// The value of the variable with this reference.
    Variable(u32),
}

impl ModelDescription {
    pub fn read(folder: &Path) -> Result<ModelDescription> {
        let path = folder.join("modelDescription.xml");
        ensure!(path.is_file(), "it has no modelDescription.xml at its top");
        ensure!(path.metadata()?.len() <= MOST_BYTES, "its modelDescription.xml has over 256 MiB");
        let bytes = std::fs::read(path)?;
        let (text, ..) = declared_encoding(&bytes).unwrap_or(UTF_8).decode(&bytes);
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(&text, options)
            .map_err(|why| Error::new(format_args!("its modelDescription.xml is wrong: {why}")))?;
        ModelDescription::of(document.root_element())
    }

    fn of(root: Node) -> Result<ModelDescription> {
        let version = match required(root, "fmiVersion")? {
            version if version.starts_with("2.") => Version::Two,
            version if version.starts_with("3.") => Version::Three,
            other => bail!("it is for FMI {other:?}; export it for FMI 2.0 or 3.0"),
        };
        let Some(interface) = children(root, "CoSimulation").next() else {
            let is_for_exchange = children(root, "ModelExchange").next().is_some();
            let kind = if is_for_exchange { "model exchange" } else { "scheduled execution" };
            bail!("it is only for {kind}; export it for co-simulation, with its solver")
        };
        let can = |name| matches!(interface.attribute(name).map(str::trim), Some("true" | "1"));
        let identifier = required(interface, "modelIdentifier")?.to_owned();
        ensure!(!identifier.contains('/'), "its modelIdentifier {identifier:?} is a path");
        let (reader, mut variables) = (VariableReader::new(root, version)?, vec![]);
        for node in children(root, "ModelVariables").flat_map(elements) {
            variables.extend(reader.read(node)?);
        }
        let token = if version == Version::Two { "guid" } else { "instantiationToken" };
        let experiment = children(root, "DefaultExperiment").next();
        Ok(ModelDescription {
            version,
            token: required(root, token)?.to_owned(),
            identifier,
            tolerance: experiment.map_or(Ok(None), |node| number(node, "tolerance"))?,
            returns_early: can("mightReturnEarlyFromDoStep"),
            can_go_back: can("canGetAndSetFMUstate") || can("canGetAndSetFMUState"),
            has_fixed_step: !can("canHandleVariableCommunicationStepSize"),
            variables,
        })
    }
}

struct VariableReader<'a> {
    version: Version,
    units: HashMap<&'a str, [f64; 10]>,
    /// The unit of each declared type that has one.
    units_of_types: HashMap<&'a str, &'a str>,
}

impl<'a> VariableReader<'a> {
    fn new(root: Node<'a, '_>, version: Version) -> Result<Self> {
        let mut units = HashMap::new();
        for unit in children(root, "UnitDefinitions").flat_map(elements) {
            let Some(base) = children(unit, "BaseUnit").next() else { continue };
            let names = ["kg", "m", "s", "A", "K", "mol", "cd", "rad", "factor", "offset"];
            let mut definition = names.map(|name| f64::from(name == "factor"));
            for (name, part) in names.into_iter().zip(&mut definition) {
                *part = number(base, name)?.unwrap_or(*part);
            }
            units.insert(required(unit, "name")?, definition);
        }
        // FMI 2 has the unit in an element of its own.
        let unit_of = |node: Node<'a, '_>| node.descendants().find_map(|it| it.attribute("unit"));
        let types = children(root, "TypeDefinitions").flat_map(elements);
        let units_of_types = types.filter_map(|it| it.attribute("name").zip(unit_of(it))).collect();
        Ok(VariableReader { version, units, units_of_types })
    }

    /// Gives the variable under each of its names. A clock gives none.
    fn read(&self, node: Node) -> Result<Vec<Variable>> {
        let typed = if self.version == Version::Two { elements(node).next() } else { Some(node) };
        let name = required(node, "name")?;
        let Some(typed) = typed else { bail!("its variable {name:?} has no type") };
        let (native, of) = match (typed.tag_name().name(), self.version) {
            ("Clock", _) => return Ok(vec![]),
            ("Float32", _) => (Native::Float32, Type::Real),
            ("Real" | "Float64", _) => (Native::Float64, Type::Real),
            ("Int8", _) => (Native::Int8, Type::Integer),
            ("UInt8", _) => (Native::UInt8, Type::Integer),
            ("Int16", _) => (Native::Int16, Type::Integer),
            ("UInt16", _) => (Native::UInt16, Type::Integer),
            ("Integer" | "Int32", _) | ("Enumeration", Version::Two) => {
                (Native::Int32, Type::Integer)
            }
            ("UInt32", _) => (Native::UInt32, Type::Integer),
            ("Int64" | "Enumeration", _) => (Native::Int64, Type::Integer),
            ("UInt64", _) => (Native::UInt64, Type::Integer),
            ("Boolean", _) => (Native::Boolean, Type::Boolean),
            ("String", _) => (Native::String, Type::Text),
            ("Binary", _) => (Native::Binary, Type::Binary),
            (other, _) => bail!("its variable {name:?} has the unknown type {other:?}"),
        };
        let declared = typed.attribute("declaredType").and_then(|it| self.units_of_types.get(it));
        let unit = typed.attribute("unit").or(declared.copied()).filter(|name| !name.is_empty());
        let unit =
            unit.map(|name| Unit { name: name.into(), definition: self.units.get(name).copied() });
        let role = node.attribute("causality").unwrap_or("local");
        let causality = match role {
            "input" => Causality::Input,
            "output" => Causality::Output,
            _ => Causality::Other,
        };
        let has_start = typed.has_attribute("start") || children(node, "Start").next().is_some();
        let Some(reference) = number(node, "valueReference")? else {
            bail!("its variable {name:?} has no valueReference")
        };
        let variable = Variable {
            port: Port { causality, unit, ..Port::output(name, of) },
            reference,
            native,
            dimensions: children(node, "Dimension").map(dimension).collect::<Result<_>>()?,
            takes_start: node.attribute("variability") != Some("constant")
                && (has_start || matches!(role, "input" | "parameter")),
            is_structural: role == "structuralParameter",
            whole_start: typed.attribute("start").and_then(|start| start.trim().parse().ok()),
        };
        let aliases = children(node, "Alias").filter_map(|alias| alias.attribute("name"));
        let named = |name: &str| {
            let port = Port { name: name.to_owned(), ..variable.port.clone() };
            Variable { port, ..variable.clone() }
        };
        Ok([name].into_iter().chain(aliases).map(named).collect())
    }
}

/// The standard asks for UTF-8, but some tools declare another.
fn declared_encoding(xml: &[u8]) -> Option<&'static Encoding> {
    let declaration = std::str::from_utf8(xml.split(|&byte| byte == b'>').next()?).ok()?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}

fn dimension(node: Node) -> Result<Dimension> {
    let variable = number(node, "valueReference")?.map(Dimension::Variable);
    let dimension = number(node, "start")?.map(Dimension::Fixed).or(variable);
    dimension.ok_or_else(|| wrong(node, "a dimension has neither a start nor a valueReference"))
}

fn elements<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(Node::is_element)
}

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.has_tag_name(name))
}

fn required<'a>(node: Node<'a, '_>, name: &str) -> Result<&'a str> {
    node.attribute(name).ok_or_else(|| wrong(node, &format!("{name} is missing")))
}

fn number<T: std::str::FromStr>(node: Node, name: &str) -> Result<Option<T>> {
    let parse = |text: &str| {
        text.trim().parse().map_err(|_| wrong(node, &format!("{name} cannot be {text:?}")))
    };
    node.attribute(name).map(parse).transpose()
}

fn wrong(node: Node, what: &str) -> Error {
    let line = node.document().text_pos_at(node.range().start).row;
    Error::new(format_args!("in line {line} of its modelDescription.xml, {what}"))
}
