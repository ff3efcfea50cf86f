//! What ClickHouse's error codes mean for us. The names are those of its `ErrorCodes.cpp`.
//!
//! A code that is not listed is retried, but apart from the work that does not cause it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    Credentials,
    MissingGrant,
    /// A query passed a cap on time, memory or size.
    OverCap,
    /// A row will never be taken.
    BadData,
    /// The statement is wrong, whatever the rows.
    BadStatement,
    /// Too few replicas have confirmed an insert.
    NoQuorum,
    /// Keeper still lists the replica that a new node takes the place of.
    ReplicaExists,
    /// A replica has yet to apply a change that was made to its table.
    AlterPending,
    /// A column of the sorting key cannot be given that type.
    AlterForbidden,
    /// The server is in a state that no choice of rows would mend.
    NotReady,
}

#[rustfmt::skip]
pub(super) fn meaning(code: u32) -> Option<Meaning> {
    Some(match code {
        | 192 // UNKNOWN_USER
        | 193 // WRONG_PASSWORD
        | 194 // REQUIRED_PASSWORD
        | 516 // AUTHENTICATION_FAILED
        => Meaning::Credentials,

        | 291 // DATABASE_ACCESS_DENIED
        | 497 // ACCESS_DENIED
        => Meaning::MissingGrant,

        | 158 // TOO_MANY_ROWS
        | 159 // TIMEOUT_EXCEEDED
        | 160 // TOO_SLOW
        | 162 // TOO_DEEP_SUBQUERIES
        | 167 // TOO_DEEP_AST
        | 168 // TOO_BIG_AST
        | 241 // MEMORY_LIMIT_EXCEEDED
        | 306 // TOO_DEEP_RECURSION
        | 307 // TOO_MANY_BYTES
        | 396 // TOO_MANY_ROWS_OR_BYTES
        | 572 // TOO_MANY_QUERY_PLAN_OPTIMIZATIONS
        => Meaning::OverCap,

        // We send typed binary rows, so an error of parsing or types means a broken stream or an altered table.
        | 131 // TOO_LARGE_STRING_SIZE
        | 469 // VIOLATED_CONSTRAINT
        => Meaning::BadData,

        | 10 // NOT_FOUND_COLUMN_IN_BLOCK
        | 36 // BAD_ARGUMENTS
        | 42 // NUMBER_OF_ARGUMENTS_DOESNT_MATCH
        | 43 // ILLEGAL_TYPE_OF_ARGUMENT
        | 44 // ILLEGAL_COLUMN
        | 46 // UNKNOWN_FUNCTION
        | 47 // UNKNOWN_IDENTIFIER
        | 62 // SYNTAX_ERROR
        | 174 // CYCLIC_ALIASES
        | 179 // MULTIPLE_EXPRESSIONS_FOR_ALIAS
        | 184 // ILLEGAL_AGGREGATION
        | 207 // AMBIGUOUS_IDENTIFIER
        | 215 // NOT_AN_AGGREGATE
        | 386 // NO_COMMON_TYPE
        | 403 // INVALID_JOIN_ON_EXPRESSION
        | 456 // UNKNOWN_QUERY_PARAMETER
        | 457 // BAD_QUERY_PARAMETER
        => Meaning::BadStatement,

        | 285 // TOO_FEW_LIVE_REPLICAS
        | 286 // UNSATISFIED_QUORUM_FOR_PREVIOUS_WRITE
        | 319 // UNKNOWN_STATUS_OF_INSERT
        => Meaning::NoQuorum,

        | 253 // REPLICA_ALREADY_EXISTS
        => Meaning::ReplicaExists,

        | 517 // CANNOT_ASSIGN_ALTER
        => Meaning::AlterPending,

        | 524 // ALTER_OF_COLUMN_IS_FORBIDDEN
        => Meaning::AlterForbidden,

        // A connection or another node is gone. A stream that ends early is how a shard's death looks.
        | 3 // UNEXPECTED_END_OF_FILE
        | 32 // ATTEMPT_TO_READ_AFTER_EOF
        | 33 // CANNOT_READ_ALL_DATA
        | 95 // CANNOT_READ_FROM_SOCKET
        | 96 // CANNOT_WRITE_TO_SOCKET
        | 100 // UNKNOWN_PACKET_FROM_SERVER
        | 102 // UNEXPECTED_PACKET_FROM_SERVER
        | 198 // DNS_ERROR
        | 203 // NO_FREE_CONNECTION
        | 209 // SOCKET_TIMEOUT
        | 210 // NETWORK_ERROR
        | 279 // ALL_CONNECTION_TRIES_FAILED
        | 297 // SHARD_HAS_NO_CONNECTIONS
        | 519 // NO_REMOTE_SHARD_AVAILABLE
        | 1000 // POCO_EXCEPTION
        // The server is starting or stopping.
        | 218 // TABLE_IS_DROPPED
        | 236 // ABORTED
        | 394 // QUERY_WAS_CANCELLED
        | 667 // NOT_INITIALIZED
        | 695 // ASYNC_LOAD_FAILED
        | 696 // ASYNC_LOAD_CANCELED
        | 722 // ASYNC_LOAD_WAIT_FAILED
        | 733 // TABLE_IS_BEING_RESTARTED
        | 735 // QUERY_WAS_CANCELLED_BY_CLIENT
        // Keeper or the replicas.
        | 225 // NO_ZOOKEEPER
        | 242 // TABLE_IS_READ_ONLY
        | 244 // UNEXPECTED_ZOOKEEPER_ERROR
        | 254 // NO_ACTIVE_REPLICAS
        | 265 // NO_AVAILABLE_REPLICA
        | 369 // ALL_REPLICAS_ARE_STALE
        | 415 // ALL_REPLICAS_LOST
        | 416 // REPLICA_STATUS_CHANGED
        | 999 // KEEPER_EXCEPTION
        // The disk.
        | 74 // CANNOT_READ_FROM_FILE_DESCRIPTOR
        | 75 // CANNOT_WRITE_TO_FILE_DESCRIPTOR
        | 76 // CANNOT_OPEN_FILE
        | 204 // CANNOT_FSYNC
        | 243 // NOT_ENOUGH_SPACE
        | 499 // S3_ERROR
        | 500 // AZURE_BLOB_STORAGE_ERROR
        // Too much at once.
        | 201 // QUOTA_EXCEEDED
        | 202 // TOO_MANY_SIMULTANEOUS_QUERIES
        | 252 // TOO_MANY_PARTS
        | 439 // CANNOT_SCHEDULE_TASK
        | 473 // DEADLOCK_AVOIDED
        | 692 // TOO_MANY_MUTATIONS
        | 700 // USER_SESSION_LIMIT_EXCEEDED
        | 745 // SERVER_OVERLOADED
        | 749 // TCP_CONNECTION_LIMIT_REACHED
        // The operator has changed something.
        | 16 // NO_SUCH_COLUMN_IN_TABLE
        | 60 // UNKNOWN_TABLE
        | 81 // UNKNOWN_DATABASE
        | 115 // UNKNOWN_SETTING
        | 164 // READONLY
        | 195 // IP_ADDRESS_NOT_ALLOWED
        | 452 // SETTING_CONSTRAINT_VIOLATION
        | 701 // CLUSTER_DOESNT_EXIST
        | 720 // USER_EXPIRED
        => Meaning::NotReady,

        _ => return None,
    })
}
