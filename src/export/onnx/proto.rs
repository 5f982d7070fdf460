//! The few messages of `onnx.proto` that an export needs, with that file's field numbers.

use prost::Message;

pub const FLOAT: i32 = 1;
pub const INT64: i32 = 7;
pub const STRING: i32 = 8;
pub const BOOL: i32 = 9;
pub const DOUBLE: i32 = 11;

#[derive(Clone, Message)]
pub struct ModelProto {
    #[prost(int64, tag = 1)]
    ir_version: i64,
    #[prost(string, tag = 2)]
    producer: String,
    #[prost(message, optional, tag = 7)]
    graph: Option<GraphProto>,
    #[prost(message, repeated, tag = 8)]
    opsets: Vec<Opset>,
    #[prost(message, repeated, tag = 14)]
    metadata: Vec<Entry>,
}

impl ModelProto {
    /// Regular expressions need a newer opset than the other operators.
    pub fn new(graph: GraphProto, schema: String, has_patterns: bool) -> Self {
        let (ir_version, opset) = if has_patterns { (9, 20) } else { (7, 13) };
        let metadata = vec![Entry { key: "sparsewolf".into(), value: schema }];
        Self {
            ir_version,
            producer: "sparsewolf".into(),
            graph: Some(graph),
            opsets: vec![Opset { version: opset }],
            metadata,
        }
    }
}

#[derive(Clone, Message)]
struct Opset {
    #[prost(int64, tag = 2)]
    version: i64,
}

#[derive(Clone, Message)]
struct Entry {
    #[prost(string, tag = 1)]
    key: String,
    #[prost(string, tag = 2)]
    value: String,
}

#[derive(Clone, Message)]
pub struct GraphProto {
    #[prost(message, repeated, tag = 1)]
    pub nodes: Vec<NodeProto>,
    #[prost(string, tag = 2)]
    pub name: String,
    #[prost(message, repeated, tag = 5)]
    pub initializers: Vec<TensorProto>,
    #[prost(message, repeated, tag = 11)]
    pub inputs: Vec<ValueInfo>,
    #[prost(message, repeated, tag = 12)]
    pub outputs: Vec<ValueInfo>,
}

#[derive(Clone, Message)]
pub struct NodeProto {
    #[prost(string, repeated, tag = 1)]
    inputs: Vec<String>,
    #[prost(string, repeated, tag = 2)]
    pub outputs: Vec<String>,
    #[prost(string, tag = 4)]
    operator: String,
    #[prost(message, repeated, tag = 5)]
    attributes: Vec<Attribute>,
}

impl NodeProto {
    pub fn new(operator: &str, inputs: Vec<String>, output: String, attributes: Vec<Attribute>) -> Self {
        Self { inputs, outputs: vec![output], operator: operator.into(), attributes }
    }
}

#[derive(Clone, Message)]
pub struct Attribute {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(float, optional, tag = 2)]
    real: Option<f32>,
    #[prost(int64, optional, tag = 3)]
    whole: Option<i64>,
    #[prost(string, optional, tag = 4)]
    text: Option<String>,
    #[prost(int64, repeated, tag = 8)]
    integers: Vec<i64>,
    #[prost(int32, tag = 20)]
    kind: i32,
    #[prost(message, optional, tag = 22)]
    sparse_tensor: Option<SparseTensorProto>,
}

impl Attribute {
    pub fn float(name: &str, value: f32) -> Self {
        Self { name: name.into(), real: Some(value), kind: 1, ..Self::default() }
    }

    pub fn integer(name: &str, value: i64) -> Self {
        Self { name: name.into(), whole: Some(value), kind: 2, ..Self::default() }
    }

    pub fn string(name: &str, value: String) -> Self {
        Self { name: name.into(), text: Some(value), kind: 3, ..Self::default() }
    }

    pub fn sparse_tensor(name: &str, tensor: SparseTensorProto) -> Self {
        Self { name: name.into(), sparse_tensor: Some(tensor), kind: 11, ..Self::default() }
    }

    pub fn integers(name: &str, values: &[usize]) -> Self {
        Self {
            name: name.into(),
            integers: values.iter().map(|&value| value as i64).collect(),
            kind: 7,
            ..Self::default()
        }
    }
}

#[derive(Clone, Message)]
pub struct TensorProto {
    #[prost(int64, repeated, tag = 1)]
    pub shape: Vec<i64>,
    #[prost(int32, tag = 2)]
    pub element: i32,
    /// A variable-length alternative to `bytes`, which is smaller for small integers.
    #[prost(int64, repeated, tag = 7)]
    pub varints: Vec<i64>,
    #[prost(string, tag = 8)]
    pub name: String,
    #[prost(bytes = "vec", tag = 9)]
    pub bytes: Vec<u8>,
}

impl TensorProto {
    fn new(element: i32, shape: &[usize], bytes: Vec<u8>) -> Self {
        Self { shape: shape.iter().map(|&size| size as i64).collect(), element, bytes, ..Self::default() }
    }

    pub fn floats(values: &[f32], shape: &[usize]) -> Self {
        Self::new(FLOAT, shape, values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    pub fn double(value: f64) -> Self {
        Self::new(DOUBLE, &[], value.to_le_bytes().into())
    }

    pub fn integers(values: &[usize]) -> Self {
        Self::new(INT64, &[values.len()], values.iter().flat_map(|&value| (value as i64).to_le_bytes()).collect())
    }

    pub fn flags(values: &[bool]) -> Self {
        Self::new(BOOL, &[values.len()], values.iter().copied().map(u8::from).collect())
    }
}

#[derive(Clone, Message)]
pub struct SparseTensorProto {
    #[prost(message, required, tag = 1)]
    values: TensorProto,
    #[prost(message, required, tag = 2)]
    positions: TensorProto,
    #[prost(int64, repeated, tag = 3)]
    shape: Vec<i64>,
}

impl SparseTensorProto {
    /// The `positions` of the values in the flattened tensor must ascend.
    pub fn new(values: &[f32], positions: impl Iterator<Item = usize>, shape: &[usize]) -> Self {
        let varints = positions.map(|position| position as i64).collect();
        Self {
            values: TensorProto::floats(values, &[values.len()]),
            positions: TensorProto { varints, ..TensorProto::new(INT64, &[values.len()], Vec::new()) },
            shape: shape.iter().map(|&size| size as i64).collect(),
        }
    }
}

#[derive(Clone, Message)]
pub struct ValueInfo {
    #[prost(string, tag = 1)]
    name: String,
    #[prost(message, required, tag = 2)]
    kind: TypeProto,
}

impl ValueInfo {
    /// A tensor with a dynamic batch axis, followed by `sizes`.
    pub fn batch(name: &str, element: i32, sizes: &[usize]) -> Self {
        let fixed = sizes.iter().map(|&size| Dimension { size: Some(size as i64), symbol: None });
        let dimensions = [Dimension { size: None, symbol: Some("batch".into()) }].into_iter().chain(fixed).collect();
        Self { name: name.into(), kind: TypeProto { tensor: TensorType { element, shape: ShapeProto { dimensions } } } }
    }
}

#[derive(Clone, Message)]
struct TypeProto {
    #[prost(message, required, tag = 1)]
    tensor: TensorType,
}

#[derive(Clone, Message)]
struct TensorType {
    #[prost(int32, tag = 1)]
    element: i32,
    #[prost(message, required, tag = 2)]
    shape: ShapeProto,
}

#[derive(Clone, Message)]
struct ShapeProto {
    #[prost(message, repeated, tag = 1)]
    dimensions: Vec<Dimension>,
}

#[derive(Clone, Message)]
struct Dimension {
    #[prost(int64, optional, tag = 1)]
    size: Option<i64>,
    #[prost(string, optional, tag = 2)]
    symbol: Option<String>,
}
