//! OTLP protobuf requests from encoded records. Traces and logs share this layout.

use std::mem;

use crate::wire::DecodeError;
use crate::wire::protobuf::{Field, Message, write_bytes, write_parts};

const RESOURCES: u32 = 1;
/// The scopes of a resource, and the records of a scope.
const CHILDREN: u32 = 2;

#[derive(Debug, Default)]
pub struct Request {
    pub body: Vec<u8>,
    pub records: usize,
}

/// A resource or scope without records leaves no trace.
#[derive(Default)]
pub struct Builder {
    max_bytes: usize,
    resource: Vec<u8>,
    scope: Vec<u8>,
    /// Of the current resource, and of the current scope.
    scopes: Vec<u8>,
    records: Vec<u8>,
    open: Request,
    finished: Vec<Request>,
    finished_bytes: usize,
}

impl Builder {
    /// A request is larger only for the sake of one record, resource or scope.
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, ..Self::default() }
    }

    /// `head` is the fields of the group but for its children, here and for a scope.
    pub fn set_resource(&mut self, head: Vec<u8>) {
        self.end_resource();
        self.resource = head;
    }

    pub fn set_scope(&mut self, head: Vec<u8>) {
        self.end_scope();
        self.scope = head;
    }

    pub fn push(&mut self, record: &[u8]) {
        let heads = self.resource.len() + self.scope.len();
        // Each request repeats the heads, so large ones must not be repeated often.
        if self.open_bytes() + record.len() > self.max_bytes.saturating_sub(heads).max(heads) {
            self.end_request();
        }
        write_bytes(CHILDREN, record, &mut self.records);
        self.open.records += 1;
    }

    /// What it holds, and once more what finishing will copy.
    pub fn memory_bytes(&self) -> usize {
        self.finished_bytes + 3 * (self.open_bytes() + self.resource.len() + self.scope.len())
    }

    pub fn finish(mut self) -> Vec<Request> {
        self.end_request();
        self.finished
    }

    fn open_bytes(&self) -> usize {
        self.open.body.len() + self.scopes.len() + self.records.len()
    }

    fn end_scope(&mut self) {
        if !self.records.is_empty() {
            write_parts(CHILDREN, &[&self.scope, &mem::take(&mut self.records)], &mut self.scopes);
        }
    }

    fn end_resource(&mut self) {
        self.end_scope();
        if !self.scopes.is_empty() {
            write_parts(RESOURCES, &[&self.resource, &mem::take(&mut self.scopes)], &mut self.open.body);
        }
    }

    fn end_request(&mut self) {
        self.end_resource();
        if self.open.records > 0 {
            self.finished_bytes += self.open.body.capacity();
            self.finished.push(mem::take(&mut self.open));
        }
    }
}

/// The fields of a resource's or scope's group but for its children.
pub fn head_of(group: Message<'_>) -> Vec<u8> {
    let mut head = Vec::new();
    for field in group.map_while(Result::ok) {
        if let (number @ (1 | 3), Field::Bytes(bytes)) = field {
            write_bytes(number as u32, bytes, &mut head);
        }
    }
    head
}

/// The request with only the records for which `keep`, called once for each in order, says so.
pub fn retain(body: &[u8], mut keep: impl FnMut() -> bool) -> Result<Vec<u8>, DecodeError> {
    let mut builder = Builder::new(usize::MAX);
    for of_resource in Message(body).repeated(RESOURCES.into()) {
        let of_resource = of_resource?;
        builder.set_resource(head_of(of_resource));
        for of_scope in of_resource.repeated(CHILDREN.into()) {
            let of_scope = of_scope?;
            builder.set_scope(head_of(of_scope));
            for record in of_scope.repeated(CHILDREN.into()) {
                if keep() {
                    builder.push(record?.0);
                }
            }
        }
    }
    Ok(builder.finish().pop().unwrap_or_default().body)
}
