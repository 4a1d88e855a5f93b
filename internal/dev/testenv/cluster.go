//go:build unix

package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// Cluster is a PostgreSQL server of one test's own, which the test may crash.
type Cluster struct {
	URL string

	t        testing.TB
	bin, dir string
}

// StartCluster starts a server that listens only on a socket in a temporary directory.
// Like [Postgres], it skips the test unless PLUMBLINE_TEST_POSTGRES is set.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	initdb, err := exec.LookPath("initdb")
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); err != nil && len(debian) > 0 {
		initdb, err = debian[len(debian)-1], nil
	}
	if err != nil || os.Getenv("PLUMBLINE_TEST_POSTGRES") == "" {
		t.Skip("set PLUMBLINE_TEST_POSTGRES, and put initdb on PATH, to run the tests that restart PostgreSQL")
	}
	// A socket's path is short, and another user must reach it, so t.TempDir will not do.
	dir, err := os.MkdirTemp("/tmp", "plumbline-pg-")
	if err == nil && os.Geteuid() == 0 {
		err = os.Chown(dir, nobody, nobody)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	c := &Cluster{URL: fmt.Sprintf("postgres://postgres@/postgres?host=%s", dir), t: t, bin: filepath.Dir(initdb), dir: dir}
	c.run("initdb", "-A", "trust", "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync")
	c.Start()
	t.Cleanup(func() { _ = c.command("pg_ctl", "stop", "-m", "immediate").Run() })
	return c
}

// nobody runs the server for root, whom PostgreSQL refuses.
const nobody = 65534

// Start starts the server, and waits until it takes connections.
func (c *Cluster) Start() {
	c.t.Helper()
	c.run("pg_ctl", "start", "-w", "-l", "log", "-o", "-h '' -c fsync=off -k "+c.dir)
}

// Crash stops the server without a checkpoint.
func (c *Cluster) Crash() {
	c.t.Helper()
	c.run("pg_ctl", "stop", "-w", "-m", "immediate")
}

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(c.bin, program), append(args, "-D", "data")...)
	cmd.Dir, cmd.Env = c.dir, []string{}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func (c *Cluster) run(program string, args ...string) {
	c.t.Helper()
	if output, err := c.command(program, args...).CombinedOutput(); err != nil {
		c.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}
