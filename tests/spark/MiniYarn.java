import java.io.FileOutputStream;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

/** Hadoop's mini cluster with YARN's default limits. It writes its settings to the file named. */
public class MiniYarn {
    public static void main(String[] arguments) throws Exception {
        YarnConfiguration settings = new YarnConfiguration();
        settings.setInt(YarnConfiguration.YARN_MINICLUSTER_NM_PMEM_MB, 16384);
        settings.setBoolean(YarnConfiguration.NM_DISK_HEALTH_CHECK_ENABLE, false);
        settings.set("yarn.scheduler.capacity.root.queues", "default");
        settings.setInt("yarn.scheduler.capacity.root.default.capacity", 100);
        settings.setFloat("yarn.scheduler.capacity.maximum-am-resource-percent", 0.5f);
        MiniYARNCluster cluster = new MiniYARNCluster("imlib", 1, 1, 1);
        cluster.init(settings);
        cluster.start();
        cluster.waitForNodeManagersToConnect(60_000);
        try (FileOutputStream file = new FileOutputStream(arguments[0])) {
            cluster.getConfig().writeXml(file);
        }
        System.out.println("YARN is ready.");
        Thread.currentThread().join();
    }
}
