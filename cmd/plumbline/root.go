package main

import (
	"cmp"
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by a release build, with -ldflags "-X main.version=…".
var version string

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "plumbline",
		Short: "Keep every GitHub organization in line with one policy",
		Long: `Plumbline keeps every GitHub organization that installs it in line with one policy.

Exit status: 0 in line (or applied), 1 error, 2 drift remains.`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("plumbline {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w\nRun '%s --help' for usage", err, cmd.CommandPath())
	})
	addGroup(root, "Run the App:",
		serveCommand(),
		demoCommand(),
		credentialsCommand(),
		doctorCommand(),
		selftestCommand(),
		storeCommand(),
		tokenCommand(),
		healthcheckCommand(),
	)
	addGroup(root, "Write a policy:",
		initCommand(),
		importCommand(),
		validateCommand(),
		schemaCommand(),
	)
	addGroup(root, "Change organizations:",
		planCommand(),
		applyCommand(),
		rolloutCommand(),
		promoteCommand(),
		rollbackCommand(),
		unpinCommand(),
	)
	addGroup(root, "Make exceptions:",
		pauseCommand(),
		resumeCommand(),
		waiveCommand(),
		unwaiveCommand(),
		undoCommand(),
	)
	addGroup(root, "Look back:",
		explainCommand(),
		accessCommand(),
		historyCommand(),
		eventsCommand(),
		auditCommand(),
		evidenceCommand(),
		verifyCommand(),
	)
	refuseRepeats(root)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, command := range commands {
		command.GroupID = title
		root.AddCommand(command)
	}
}

func buildVersion() string {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return cmp.Or(version, module, "(devel)")
}
