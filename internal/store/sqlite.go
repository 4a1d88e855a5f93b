package store

import (
	"context"
	"database/sql"
	"database/sql/driver"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"modernc.org/sqlite"
)

// keptStatements is a few more than the loop uses.
const keptStatements = 64

// openSQLite returns a pool whose connections keep their prepared statements, as pgx's do: SQLite takes longer
// to parse most of these queries than to run them. A query's rows must be closed before it is run again.
func openSQLite(address string) (*sql.DB, error) {
	connector, err := sqlite.NewConnector(address)
	if err != nil {
		return nil, err
	}
	return sql.OpenDB(preparingConnector{connector}), nil
}

type preparingConnector struct{ driver.Connector }

func (c preparingConnector) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	evict := func(_ string, s sqliteStatement) { _ = s.Close() }
	statements, _ := simplelru.NewLRU(keptStatements, evict) // fails only for a size of 0
	return preparingConn{conn.(sqliteConn), statements}, nil
}

// sqliteConn has all that database/sql looks for in a connection, apart from running queries.
type sqliteConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ConnPrepareContext
	driver.Pinger
	driver.SessionResetter
	driver.Validator
}

type sqliteStatement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

type preparingConn struct {
	sqliteConn
	statements *simplelru.LRU[string, sqliteStatement]
}

func (c preparingConn) statement(ctx context.Context, query string) (sqliteStatement, error) {
	if kept, found := c.statements.Get(query); found {
		return kept, nil
	}
	prepared, err := c.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	statement := prepared.(sqliteStatement)
	c.statements.Add(query, statement)
	return statement, nil
}

func (c preparingConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	statement, err := c.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return statement.ExecContext(ctx, args)
}

func (c preparingConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	statement, err := c.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return statement.QueryContext(ctx, args)
}

func (c preparingConn) Close() error {
	c.statements.Purge()
	return c.sqliteConn.Close()
}
