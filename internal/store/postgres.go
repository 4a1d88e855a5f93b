package store

import (
	"cmp"
	"errors"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

func (s *Store) connectPostgres(address string) error {
	config, err := pgx.ParseConfig(address)
	if err != nil {
		// The parser's own message may repeat the password.
		return errors.New("PLUMBLINE_DATABASE is not a valid postgres:// URL; percent-encode special characters in the password")
	}
	Safeguard(config)
	s.writer, s.readers = stdlib.OpenDB(*config), stdlib.OpenDB(*config)
	s.locks = &sessionLocks{pool: stdlib.OpenDB(*config), held: map[int64]bool{}}
	return nil
}

// Safeguard keeps either end of a connection from waiting long for one that has gone. Every pool needs it.
func Safeguard(config *pgx.ConnConfig) {
	// A replica that hangs or loses its network must not keep the others' locks for long.
	config.RuntimeParams["idle_in_transaction_session_timeout"] = "10s"
	config.RuntimeParams["tcp_keepalives_idle"] = "10"
	config.RuntimeParams["tcp_keepalives_interval"] = "3"
	config.RuntimeParams["tcp_keepalives_count"] = "3"

	// In a failover the old server may vanish without a word, and the name may lead to a standby for a while.
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 5*time.Second)
	keepAlive := net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 3 * time.Second, Count: 3}
	config.DialFunc = (&net.Dialer{Timeout: config.ConnectTimeout, KeepAliveConfig: keepAlive, Control: setTCPTimeout}).DialContext
	if config.ValidateConnect == nil {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
}
