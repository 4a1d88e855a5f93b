package main

import (
	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/policy"
)

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the policy's JSON Schema, for completion in editors",
		Example: "  plumbline schema > plumbline.schema.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := cmd.OutOrStdout().Write(policy.Schema())
			return err
		},
	}
}
